// Remembers the trees of recently used templates, by source text, so that an edited file is never stale.
import { parse } from "./parser.js";
import type { Tree } from "./syntax.js";

const MAX_TREES = 200;
const MAX_CHARACTERS = 2_000_000;

// A Map keeps insertion order, so the first key is the one used longest ago.
const trees = new Map<string, Tree>();
let characters = 0;

export function parseCached(source: string): Tree {
  if (source.length > MAX_CHARACTERS) return parse(source);
  const tree = trees.get(source) ?? parse(source);
  if (!trees.delete(source)) characters += source.length;
  trees.set(source, tree);
  for (const oldest of trees.keys()) {
    if (trees.size <= MAX_TREES && characters <= MAX_CHARACTERS) break;
    trees.delete(oldest);
    characters -= oldest.length;
  }
  return tree;
}
