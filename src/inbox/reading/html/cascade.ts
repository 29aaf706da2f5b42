// Finds the declarations that win for an element, among its attributes, the style sheets and its own style.
import { compile } from "css-select";
import { parseColour } from "./colour.js";
import { type Declaration, mediaHolds, parseDeclarations, parseSheet, type Rule, wordsOf } from "./css.js";
import { FONT_PX, fontPixels, pixels } from "./lengths.js";
import { childrenOf, type Element, isElement, type Node, textIn } from "./tree.js";

/** Values by property. Custom properties (`--name`) include the inherited ones. */
export type Declared = Map<string, string>;
export type Cascade = (element: Element, parent: Declared) => Declared;

interface Candidate {
  matches: (element: Element) => boolean;
  specificity: number;
  order: number;
  declarations: Declaration[];
}

const SIDES = ["top", "right", "bottom", "left"];
const MAX_VALUE_LENGTH = 2000;
const isLength = (value: string) => /^(auto|none|\w+-content)$/.test(value) || !Number.isNaN(pixels(value));
const isColour = (value: string) => value === "currentcolor" || parseColour(value) !== undefined;
const DISPLAYS =
  /^(none|contents|list-item|flow-root|(inline[- ])?(block|flex|grid|table)|inline|table-(row|cell|caption|(row|header|footer)-group))$/;

// A browser skips a value that it cannot read, so `display: none; display: nonsense` still hides.
const VALID = new Map<string, (value: string) => boolean>([
  ["display", (value) => DISPLAYS.test(value)],
  ["visibility", (value) => /^(visible|hidden|collapse)$/.test(value)],
  ["position", (value) => /^(static|relative|absolute|fixed|sticky)$/.test(value)],
  ["opacity", isLength],
  ["font-size", (value) => !Number.isNaN(fontPixels(value, FONT_PX))],
  ["color", isColour],
  ["background-color", isColour],
  ...["overflow-x", "overflow-y"].map(
    (name) => [name, (value: string) => /^(visible|hidden|clip|auto|scroll)$/.test(value)] as const,
  ),
  ...[...SIDES, "width", "height", "max-width", "max-height", "text-indent"].map((name) => [name, isLength] as const),
]);

export function createCascade(document: Node): Cascade {
  // Filed by what the element itself must be, or a newsletter would try every rule on every element.
  const filed = new Map<string, Candidate[]>();
  for (const [order, { selector, declarations }] of rulesIn(document).entries()) {
    const matches = matcherOf(selector);
    if (!matches) continue;
    const key = keyOf(selector);
    if (!filed.has(key)) filed.set(key, []);
    filed.get(key)?.push({ matches, order, declarations, specificity: specificityOf(selector) });
  }

  // Newsletters repeat a few long style attributes on hundreds of elements.
  const inline = new Map<string, Declaration[]>();

  return (element, parent) => {
    const { id = "", class: classes = "", style = "" } = element.attribs;
    const keys = new Set(["", element.name, `#${id}`, ...classes.split(/\s+/).map((name) => `.${name}`)]);
    const fromSheets = [...keys]
      .flatMap((key) => filed.get(key.toLowerCase()) ?? [])
      .filter(({ matches }) => matches(element))
      .sort((one, other) => one.specificity - other.specificity || one.order - other.order)
      .flatMap(({ declarations }) => declarations);
    const own = inline.get(style) ?? parseDeclarations(style);
    inline.set(style, own);
    const all = [...hintsOf(element), ...fromSheets, ...own];
    return resolve([...all.filter(({ important }) => !important), ...all.filter(({ important }) => important)], parent);
  };
}

function rulesIn(node: Node): Rule[] {
  if (isElement(node) && node.name === "template") return [];
  if (!isElement(node) || node.name !== "style") return childrenOf(node).flatMap(rulesIn);
  const { media = "", type } = node.attribs;
  return mediaHolds(media) && (!type || /^text\/css$/i.test(type)) ? parseSheet(textIn(node)) : [];
}

function matcherOf(selector: string): Candidate["matches"] | undefined {
  try {
    return selector ? compile<Node, Element>(selector, { quirksMode: true, relativeSelector: false }) : undefined;
  } catch {
    // A pseudo-element, or a selector that a browser would drop too.
    return undefined;
  }
}

function keyOf(selector: string): string {
  if (/[\\[(]/.test(selector)) return "";
  const last =
    selector
      .toLowerCase()
      .split(/[\s>+~]+/)
      .at(-1) ?? "";
  return last.match(/[#.][^#.:]+/)?.[0] ?? last.match(/^[\w-]+/)?.[0] ?? "";
}

/** Selectors 4, section 17. */
function specificityOf(selector: string): number {
  const bare = selector.replace(/\\.|\[[^\]]*\]|:where\([^)]*\)|:(not|is|has)(?=\()/g, (part) =>
    part.startsWith("[") ? "." : "",
  );
  const count = (pattern: RegExp) => bare.match(pattern)?.length ?? 0;
  return count(/#/g) * 1e6 + count(/[.:]/g) * 1e3 + count(/(^|[\s>+~(])[a-z]/gi);
}

/** What a browser's own sheet and the old presentational attributes say. Any style outranks them. */
function hintsOf({ name, attribs }: Element): Declaration[] {
  const colour = (value = "") =>
    value
      .trim()
      .toLowerCase()
      .replace(/^(?=[0-9a-f]{6}$)/, "#");
  const paints = /^(body|table|thead|tbody|tfoot|tr|td|th|marquee)$/.test(name);
  const hints = {
    display: ("hidden" in attribs || (name === "dialog" && !("open" in attribs))) && "none",
    color:
      (name === "font" && colour(attribs.color)) ||
      (name === "body" && colour(attribs.text)) ||
      (name === "a" && "href" in attribs && "#0000ee"),
    "font-size": (name === "font" && attribs.size && "medium") || (/^(small|sub|sup)$/.test(name) && "smaller"),
    "background-color": (paints && colour(attribs.bgcolor)) || (name === "mark" && "yellow"),
    "background-image": paints && attribs.background && "url()",
    "white-space": /^(pre|textarea|xmp|listing|plaintext)$/.test(name) && "pre",
  };
  return Object.entries(hints).flatMap(([property, value]) => (value ? [{ property, value, important: false }] : []));
}

function resolve(declarations: Declaration[], parent: Declared): Declared {
  const declared: Declared = new Map([...parent].filter(([property]) => property.startsWith("--")));
  for (const { property, value } of declarations) if (property.startsWith("--")) declared.set(property, value);
  for (const { property, value: written } of declarations) {
    for (const [name, value] of longhands(property, substituted(written, declared))) {
      if (value === "inherit" || value === "unset") declared.set(name, "inherit");
      else if (value === "initial" || (VALID.get(name)?.(value) ?? true)) declared.set(name, value);
    }
  }
  return declared;
}

function substituted(value: string, declared: Declared): string {
  let result = value;
  // Bounded, because variables can name each other in a ring or double at every step.
  for (let round = 0; round < 8 && result.includes("var(") && result.length < MAX_VALUE_LENGTH; round++) {
    result = result.replace(/var\( ?(--[\w-]+) ?(?:, ?((?:[^()]|\([^()]*\))*))?\)/g, (_, name, fallback = "unset") =>
      (declared.get(name) ?? fallback).trim().slice(0, MAX_VALUE_LENGTH),
    );
  }
  return result;
}

function longhands(property: string, value: string): [string, string][] {
  if (!/^(background|font|overflow|margin|inset)$/.test(property)) return [[property, value]];
  const words = wordsOf(value);
  const [first = "", second = first, third = first, fourth = second] = words;
  if (property === "background") {
    return [
      ["background-color", words.find(isColour) ?? "transparent"],
      ["background-image", words.find((word) => /^(url|[\w-]*gradient)\(/.test(word)) ?? "none"],
    ];
  }
  if (property === "font") {
    // A bare number before the size is a weight.
    const sizes = words.map((word) => word.split("/")[0] ?? "").filter((word) => !/^[1-9]\d*$/.test(word));
    return [["font-size", sizes.find((word) => !Number.isNaN(fontPixels(word, FONT_PX))) ?? ""]];
  }
  if (property === "overflow") {
    return [
      ["overflow-x", first],
      ["overflow-y", second],
    ];
  }
  const prefix = property === "margin" ? "margin-" : "";
  return [first, second, third, fourth].map((size, side) => [`${prefix}${SIDES[side]}`, size]);
}
