// Finds the name that a misspelt one was meant to be.

/** Letter case, and the marks between words, do not tell two keys apart. */
export function foldKey(key: string): string {
  return key.toLowerCase().replace(/[\s_-]/g, "");
}

// Other mail tools' words for the same things, which spelling alone would not find.
const SYNONYMS: Record<string, string> = {
  text: "body",
  bodytext: "body",
  content: "body",
  message: "body",
  bodyhtml: "html",
  recipient: "to",
  recipients: "to",
  sender: "from",
  title: "subject",
  files: "attachments",
  name: "filename",
};

/** A sentence that suggests the nearest name, with a leading space; empty when none is near. */
export function didYouMean(wrong: string, names: readonly string[]): string {
  const folded = foldKey(wrong.slice(0, 64));
  const [best] = names
    .map((name) => ({ name, cost: SYNONYMS[folded] === name ? 0.5 : distance(folded, foldKey(name)) }))
    .filter(({ cost }) => cost <= Math.max(1, folded.length / 3))
    .sort((a, b) => a.cost - b.cost);
  return best ? ` Did you mean "${best.name}"?` : "";
}

function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j] ?? 0) + (a[i] === b[j] ? 0 : 1), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
