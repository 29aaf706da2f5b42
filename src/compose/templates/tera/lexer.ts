// Cuts a template into text and tags, and each tag into tokens.
import { quote } from "../../../core/errors.js";
import { Fault } from "./errors.js";
import { trimEnd, trimStart } from "./whitespace.js";

export interface Token {
  /** A `field` is a `.name` or `.0` that continues a path. The `end` token is the tag's closing mark. */
  kind: "name" | "field" | "number" | "string" | "symbol" | "end";
  /** As written, quotes included. */
  text: string;
  at: number;
}

interface Marks {
  at: number;
  /** Whether the piece has a `-` that asks to trim the text on that side. */
  trimBefore?: boolean;
  trimAfter?: boolean;
}

export type Tag = Marks & { kind: "print" | "statement"; tokens: Token[] };
export type Piece = Tag | (Marks & { kind: "text" | "raw" | "comment"; text: string });

const OPENING = /\{[{%#]/g;
const RAW = /\{%(-?)[ \t\r\n]*raw[ \t\r\n]*(-?)%\}/y;
const END_RAW = /\{%(-?)[ \t\r\n]*endraw[ \t\r\n]*(-?)%\}/g;
const SPACE = /[ \t\r\n]*/y;
const CLOSING = { print: /-?\}\}/y, statement: /-?%\}/y };
const FIELD = /\.\w+/y;
const TOKENS: [Token["kind"], RegExp][] = [
  ["name", /[A-Za-z_]\w*/y],
  ["number", /(?:0|[1-9]\d*)(?:\.\d+)?/y],
  // Tera's strings have no escapes: a backslash is a backslash.
  ["string", /"[^"]*"|'[^']*'|`[^`]*`/y],
  ["symbol", /[=!<>]=|::|[-+*/%~|=<>,()[\]]/y],
];

export function lex(source: string): Piece[] {
  const pieces: Piece[] = [];
  let at = 0;
  while (at < source.length) {
    const opening = matchAt(OPENING, source, at)?.index ?? source.length;
    if (opening > at) pieces.push({ kind: "text", at, text: source.slice(at, opening) });
    if (opening === source.length) break;
    const [piece, end] = lexComment(source, opening) ?? lexRaw(source, opening) ?? lexTag(source, opening);
    pieces.push(piece);
    at = end;
  }
  return pieces;
}

function matchAt(pattern: RegExp, source: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(source);
}

function lexComment(source: string, at: number): [Piece, number] | undefined {
  if (!source.startsWith("{#", at)) return undefined;
  const close = source.indexOf("#}", at + 2);
  if (close < 0) throw new Fault("this comment is never closed with #}", { at });
  const text = source.slice(at + 2, close);
  return [{ kind: "comment", at, text, trimBefore: text.startsWith("-"), trimAfter: text.endsWith("-") }, close + 2];
}

function lexRaw(source: string, at: number): [Piece, number] | undefined {
  const open = matchAt(RAW, source, at);
  if (!open) return undefined;
  const close = matchAt(END_RAW, source, at + open[0].length);
  if (!close) throw new Fault("this raw section is never closed with {% endraw %}", { at });
  let text = source.slice(at + open[0].length, close.index);
  if (open[2]) text = trimStart(text);
  if (close[1]) text = trimEnd(text);
  const piece: Piece = { kind: "raw", at, text, trimBefore: open[1] === "-", trimAfter: close[2] === "-" };
  return [piece, close.index + close[0].length];
}

function lexTag(source: string, start: number): [Piece, number] {
  const kind = source.startsWith("{{", start) ? "print" : "statement";
  const trimBefore = source[start + 2] === "-";
  const tokens: Token[] = [];
  let at = start + (trimBefore ? 3 : 2);
  for (;;) {
    at += matchAt(SPACE, source, at)?.[0].length ?? 0;
    if (at >= source.length) {
      throw new Fault(`this tag is never closed with ${kind === "print" ? "}}" : "%}"}`, { at: start });
    }
    const closing = matchAt(CLOSING[kind], source, at)?.[0];
    if (closing) {
      tokens.push({ kind: "end", text: closing, at });
      return [{ kind, at: start, tokens, trimBefore, trimAfter: closing.startsWith("-") }, at + closing.length];
    }
    const token = lexToken(source, at);
    tokens.push(token);
    at += token.text.length;
  }
}

function lexToken(source: string, at: number): Token {
  const field = matchAt(FIELD, source, at)?.[0];
  if (field) return { kind: "field", text: field, at };
  for (const [kind, pattern] of TOKENS) {
    const text = matchAt(pattern, source, at)?.[0];
    if (text) return { kind, text, at };
  }
  const [character = ""] = source.slice(at, at + 2);
  throw new Fault("\"'`".includes(character) ? "this string is never closed" : `unexpected ${quote(character)}`, {
    at,
  });
}
