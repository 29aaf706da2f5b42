// Edits a JSON file that a person also edits, keeping its comments, its layout and its other keys.
import fs from "fs-extra";
import { applyEdits, findNodeAtLocation, type JSONPath, modify, parseTree, visit } from "jsonc-parser";
import { ignoring } from "../core/durable.js";
import { decodeText } from "../core/encoding.js";
import { isObject, type JsonObject, parseJson } from "../core/json.js";

export interface JsonFile {
  /** With links resolved, so that a file which is a link stays one. */
  path: string;
  /** Undefined when there is no such file. */
  text?: string;
  json: JsonObject;
}

/** Throws unless the file is missing, blank or one JSON object. */
export async function readJsonFile(given: string): Promise<JsonFile> {
  const path = await fs.realpath(given).catch(ignoring("ENOENT"));
  if (!path) return { path: given, json: {} };
  const { text } = decodeText(await fs.readFile(path));
  const json = text.trim() ? parseJson(text, 1000) : {};
  if (!isObject(json)) throw new Error("It must hold one JSON object.");
  return { path, text, json };
}

/** A value of undefined removes its key. */
export function edited({ text = "" }: JsonFile, changes: [JSONPath, unknown][]): string {
  const indent = text.match(/^[ \t]+(?=")/m)?.[0] ?? "  ";
  const formattingOptions = { insertSpaces: !indent.includes("\t"), tabSize: indent.length };
  // A key added last would come between the one before it and that one's comment.
  const options = { formattingOptions, getInsertionIndex: () => 0 };
  return changes.reduceRight(
    (current, [path, value]) =>
      value === undefined ? without(current, path) : applyEdits(current, modify(current, path, value, options)),
    text.trim() ? text : "{}\n",
  );
}

/** jsonc-parser's own removal also takes the comments around a key, which may be about its neighbours. */
function without(text: string, path: JSONPath): string {
  const tree = parseTree(text);
  const property = tree && findNodeAtLocation(tree, path)?.parent;
  if (!property) return text;
  const { offset, length } = property;
  const siblings = property.parent?.children ?? [];
  const commas: number[] = [];
  visit(text, { onSeparator: (character, at) => void (character === "," && commas.push(at)) });
  const parentEnd = (property.parent?.offset ?? 0) + (property.parent?.length ?? 0);
  const following = commas.find((at) => at >= offset + length && at < parentEnd);
  const comma = following ?? (siblings.length > 1 ? commas.findLast((at) => at < offset) : undefined);
  const isAlone = /^[ \t]*,?[ \t]*\r?\n/.test(text.slice(offset + length));
  const lead = (isAlone && text.slice(0, offset).match(/\r?\n[ \t]*$/)?.[0].length) || 0;
  const cuts = [{ offset: offset - lead, length: length + lead }, ...(comma ? [{ offset: comma, length: 1 }] : [])];
  return applyEdits(
    text,
    cuts.map((cut) => ({ ...cut, content: "" })),
  );
}
