// Parses style sheets and style attributes, recovering from errors as CSS Syntax 3 does.
import { pixels, WINDOW_PX } from "./lengths.js";

export interface Declaration {
  /** Both are lower case, without escapes. */
  property: string;
  value: string;
  important: boolean;
}

export interface Rule {
  selector: string;
  declarations: Declaration[];
}

const STRING = String.raw`"(?:[^"\\\n]|\\.)*"?|'(?:[^'\\\n]|\\.)*'?`;
const LITERAL = String.raw`\\.|${STRING}|url\([^"')]*\)`;
const COMMENTS = new RegExp(String.raw`(${LITERAL})|/\*.*?(?:\*/|$)`, "gis");
const TOKENS = new RegExp(String.raw`${LITERAL}|[()[\]{};,\s]`, "gis");

/** Only the rules that hold on a light desktop screen, one for each selector. */
export function parseSheet(source: string): Rule[] {
  return rulesOf(withoutComments(source).replace(/<!--|-->/g, " "));
}

function rulesOf(css: string): Rule[] {
  return splitOutside(css, /}/).flatMap((block) => {
    const [head = "", ...rest] = splitOutside(block, /{/);
    const body = rest.join("{");
    // Statements such as @import end at a semicolon, and stand before the next rule.
    const prelude = splitOutside(head, /;/).at(-1)?.trim() ?? "";
    if (/^@media\b/i.test(prelude)) return mediaHolds(prelude.slice(6)) ? rulesOf(body) : [];
    if (/^@(supports(?!\s+not\b)|layer)\b/i.test(prelude)) return rulesOf(body);
    if (prelude.startsWith("@") || !prelude) return [];
    const declarations = parseDeclarations(body);
    return splitOutside(prelude, /,/).map((selector) => ({ selector: selector.trim(), declarations }));
  });
}

export function parseDeclarations(source: string): Declaration[] {
  return splitOutside(withoutComments(source), /;/).flatMap((piece) => {
    const colon = piece.indexOf(":");
    if (colon < 0) return [];
    const written = normal(piece.slice(colon + 1));
    const value = written.replace(/ ?! ?important$/, "");
    return value ? [{ property: normal(piece.slice(0, colon)), value, important: value !== written }] : [];
  });
}

export function wordsOf(value: string): string[] {
  return splitOutside(value, /[\s,]/).filter(Boolean);
}

export function mediaHolds(queries: string): boolean {
  return splitOutside(normal(queries), /,/).some((query) => {
    const [, modifier, rest = ""] = query.trim().match(/^(?:(not|only) )?(.*)$/) ?? [];
    return rest.split(/ ?\band\b ?/).every(conditionHolds) !== (modifier === "not");
  });
}

function conditionHolds(condition: string): boolean {
  if (!condition.startsWith("(")) return ["", "all", "screen"].includes(condition);
  const feature = condition.replace(/[() ]/g, "").replace(/^(width|height)([<>])=?/, (_, side, sign) => {
    return `${sign === "<" ? "max" : "min"}-${side}:`;
  });
  const [, bound, size] = feature.match(/^(min|max)-(?:device-)?(?:width|height):(.+)$/) ?? [];
  if (bound) return bound === "min" ? pixels(size) <= WINDOW_PX : pixels(size) >= WINDOW_PX;
  return /^(prefers-color-scheme:light|orientation:landscape|color|hover(:hover)?|.*min-device-pixel-ratio:[01])$/.test(
    feature,
  );
}

function withoutComments(css: string): string {
  return css.replace(COMMENTS, (_, literal?: string) => literal ?? " ");
}

function normal(text: string): string {
  const unescaped = text.replace(/\\(?:([0-9a-f]{1,6})\s?|(.))/gi, (_, hex?: string, char?: string) =>
    hex ? String.fromCodePoint(Math.min(Number.parseInt(hex, 16), 0x10ffff)) : (char ?? ""),
  );
  return unescaped.replace(/\s+/g, " ").trim().toLowerCase();
}

/** Splits at separators that stand outside strings and brackets. A bracket can be the separator too. */
function splitOutside(text: string, separator: RegExp): string[] {
  const pieces: string[] = [];
  const closers: string[] = [];
  let start = 0;
  for (const { 0: token, index } of text.matchAll(TOKENS)) {
    if (token.length > 1) continue;
    if (token === closers.at(-1)) closers.pop();
    if (!closers.length && separator.test(token)) {
      pieces.push(text.slice(start, index));
      start = index + 1;
    } else if ("([{".includes(token)) closers.push(")]}".charAt("([{".indexOf(token)));
  }
  return [...pieces, text.slice(start)];
}
