// Edits a JSON file that a person also edits, keeping its comments, its layout and its other keys.
import fs from "fs-extra";
import { applyEdits, type JSONPath, modify } from "jsonc-parser";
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
  return changes.reduce(
    (current, [path, value]) => applyEdits(current, modify(current, path, value, { formattingOptions })),
    text.trim() ? text : "{}\n",
  );
}
