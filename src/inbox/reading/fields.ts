// Splits a header block into fields (RFC 5322 section 2.2), and reads their comments and parameters.
import { MEGABYTE } from "../../core/bytes.js";
import type { Findings } from "./findings.js";
import { LIMITS } from "./limits.js";

/** Strings here hold one byte to a character, since a header's charset is known only later. */
export interface Field {
  /** Lower case. */
  name: string;
  /** Unfolded and trimmed. */
  value: string;
  /** As written, with CRLF between its lines. */
  lines: string;
}

// RFC 5322 section 4.5 allows space before the colon.
const FIELD_START = /^([!-9;-~]+)[ \t]*:/;
const MAX_STRAY_LINES = 5;

export function splitHeader(bytes: Buffer, findings: Findings): { fields: Field[]; body: Buffer } {
  const written: { name: string; lines: string[] }[] = [];
  let at = 0;
  while (at < bytes.length) {
    const end = lineEnd(bytes, at);
    if (end > LIMITS.headerBytes || written.length >= LIMITS.fields) {
      findings.fault(`The header passes the limit of ${LIMITS.headerBytes / MEGABYTE} MB or ${LIMITS.fields} fields.`);
      at = afterBlankLine(bytes, at);
      break;
    }
    const line = lineAt(bytes, at);
    const name = line.match(FIELD_START)?.[1];
    if (name) written.push({ name: name.toLowerCase(), lines: [line] });
    else if (/^[ \t]/.test(line) && written.length) written.at(-1)?.lines.push(line);
    else if (line && !(at === 0 && line.startsWith("From "))) {
      // That "From " is an mbox separator (RFC 4155), which a pipe from a mail server brings.
      findings.fault("A header has a line that is not a field.");
      if (!written.length || !fieldsResume(bytes, end)) break;
    }
    at = end;
    if (!line) break;
  }
  const fields = written.map(({ name, lines }) => {
    const whole = lines.join("");
    return { name, value: trimBlanks(whole.slice(whole.indexOf(":") + 1)), lines: lines.join("\r\n") };
  });
  return { fields, body: bytes.subarray(at) };
}

function lineEnd(bytes: Buffer, at: number): number {
  return bytes.indexOf(10, at) + 1 || bytes.length;
}

function lineAt(bytes: Buffer, at: number): string {
  let end = Math.min(lineEnd(bytes, at), at + LIMITS.headerBytes);
  while (end > at && (bytes[end - 1] === 10 || bytes[end - 1] === 13)) end--;
  const line = bytes.toString("latin1", at, end);
  return at === 0 ? line.replace(/^\xef\xbb\xbf/, "") : line;
}

/** Tells a badly folded field from a body that lacks its blank line. */
function fieldsResume(bytes: Buffer, from: number): boolean {
  for (let at = from, count = 0; count < MAX_STRAY_LINES; at = lineEnd(bytes, at), count++) {
    const line = lineAt(bytes, at);
    if (!line) return false;
    if (/^(from|to|cc|subject|date|message-id|references|mime-version|(content|x)-[\w-]+):/i.test(line)) return true;
  }
  return false;
}

function afterBlankLine(bytes: Buffer, from: number): number {
  const found = ["\n\n", "\n\r\n"].map((blank) => bytes.indexOf(blank, Math.max(0, from - 1))).filter((at) => at >= 0);
  return found.length ? lineEnd(bytes, Math.min(...found) + 1) : bytes.length;
}

// trim() lost because it also takes byte A0, which ends many UTF-8 characters.
function trimBlanks(text: string): string {
  let end = text.length;
  while (text[end - 1] === " " || text[end - 1] === "\t") end--;
  return text.slice(0, end).replace(/^[ \t]+/, "");
}

export function valuesOf(fields: Field[], ...names: string[]): string[] {
  return fields.filter(({ name }) => names.includes(name)).map(({ value }) => value);
}

/** The first such field, bounded; empty when there is none. */
export function firstValue(fields: Field[], name: string): string {
  return fields.find((field) => field.name === name)?.value.slice(0, LIMITS.fieldLength) ?? "";
}

/** RFC 5322 section 3.2.2: comments nest, and mean nothing inside quotes. */
export function withoutComments(value: string): string {
  let kept = "";
  let depth = 0;
  let quoted = false;
  for (const [token] of value.matchAll(/\\.|[()"]|[^\\()"]+/gs)) {
    if (token === '"' && !depth) quoted = !quoted;
    if (token === "(" && !quoted) depth++;
    if (!depth) kept += token;
    else if (token === ")" && --depth === 0) kept += " ";
  }
  return kept;
}

export interface Parameterised {
  /** Lower case. */
  token: string;
  parameters: Map<string, string>;
}

/** RFC 2045 section 5.1, lenient about missing quotes and semicolons. The first of a repeated parameter counts. */
export function parseParameters(value: string): Parameterised {
  const parameters = new Map<string, string>();
  const pattern = /[;\s]([\w*.-]{1,80})[ \t]{0,9}=[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^;]*))/gs;
  for (const [, key = "", quoted, bare = ""] of value.matchAll(pattern)) {
    const name = key.toLowerCase();
    // Only a file name is likely to hold spaces or brackets without quotes.
    const unquoted = /name/.test(name) ? trimBlanks(bare) : (bare.split(/[ \t]/)[0] ?? "");
    if (!parameters.has(name)) parameters.set(name, quoted?.replace(/\\(["\\])/g, "$1") ?? unquoted);
  }
  const token = withoutComments(value).trim().split(/[;\s]/, 1)[0] ?? "";
  return { token: token.toLowerCase(), parameters };
}
