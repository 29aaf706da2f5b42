// Works out from an element's style whether a person would see it and its text.
import type { Declared } from "./cascade.js";
import { BLACK, type Colour, looksAlike, paintOver, parseColour, share, WHITE } from "./colour.js";
import { wordsOf } from "./css.js";
import { FONT_PX, fontPixels, pixels } from "./lengths.js";
import { type Element, isComment, type Node, textIn } from "./tree.js";

/** What an element hands down. A child can undo any of it but the opacity. */
export interface Look {
  declared: Declared;
  visible: boolean;
  opacity: number;
  fontPx: number;
  colour: Colour;
  /** Overrides `colour` for the letters; null when they are cut out of the background. */
  fill?: Colour | null;
  /** Null over a picture, where any colour may be readable. */
  background: Colour | null;
  indentPx: number;
  /** The `white-space` property. */
  spacing: string;
}

export const PAGE: Look = {
  declared: new Map(),
  visible: true,
  opacity: 1,
  fontPx: FONT_PX,
  colour: BLACK,
  background: WHITE,
  indentPx: 0,
  spacing: "normal",
};

const LEAST_FONT_PX = 4;
const LEAST_OPACITY = 0.1;
const LEAST_BOX_PX = 3;
const LEAST_SCALE = 0.2;
const BEFORE_EDGE_PX = -500;
const BEYOND_EDGE_PX = 2000;

export function lookOf(declared: Declared, parent: Look): Look {
  const own = (property: string) => (declared.get(property) ?? "").replace(/^inherit$/, "");
  const fontPx = or(fontPixels(own("font-size"), parent.fontPx), parent.fontPx);
  const colour = own("color") === "initial" ? BLACK : (parseColour(own("color")) ?? parent.colour);
  const filter = own("filter").match(/opacity\( ?([\d.%]+)/)?.[1] ?? "";
  const cutOut = [own("background-clip"), own("-webkit-background-clip")].includes("text");
  const background = backgroundOf(own, colour, parent.background);
  return {
    declared,
    visible: own("visibility") ? !/hidden|collapse/.test(own("visibility")) : parent.visible,
    opacity: parent.opacity * or(Math.min(1, pixels(own("opacity"), 1, 1)), 1) * or(share(filter, 1), 1),
    fontPx,
    colour,
    fill: cutOut ? background : (parseColour(own("-webkit-text-fill-color")) ?? parent.fill),
    background: cutOut ? parent.background : background,
    indentPx: or(pixels(own("text-indent"), fontPx), parent.indentPx),
    spacing: own("white-space") || parent.spacing,
  };
}

function or(value: number, otherwise: number): number {
  return Number.isNaN(value) ? otherwise : value;
}

function backgroundOf(own: (property: string) => string, text: Colour, under: Colour | null): Colour | null {
  const over = (top: Colour, base: Colour | null) => (base ? paintOver(top, base) : top[3] === 1 ? top : null);
  const colour = own("background-color") === "currentcolor" ? text : parseColour(own("background-color"));
  const base = colour ? over(colour, under) : under;
  const image = own("background-image");
  if (image.includes("url(")) return null;
  const stops = wordsOf(image.match(/^[\w-]*gradient\((.*)\)$/)?.[1] ?? "").flatMap((word) => {
    const stop = parseColour(word);
    return stop ? [over(stop, base)] : [];
  });
  const [first] = stops;
  if (first === undefined) return base;
  return first && stops.every((stop) => stop && looksAlike(stop, first)) ? first : null;
}

/** The means by which text directly in this element is hidden; undefined when it shows. */
export function textHiddenBy(look: Look): string | undefined {
  if (!look.visible) return "visibility";
  if (look.fontPx < LEAST_FONT_PX) return "tiny font";
  if (isOffScreen(look.indentPx)) return "off-screen";
  if (look.fill === null) return undefined;
  const ink = look.fill ?? look.colour;
  const { background, opacity } = look;
  const blends = background && looksAlike(paintOver(ink, background, opacity), background);
  return blends || ink[3] * opacity < LEAST_OPACITY ? "background colour" : undefined;
}

/** The means by which the element and all inside it are hidden; undefined when they may show. */
export function boxHiddenBy(element: Element, look: Look): string | undefined {
  if (!look.declared.size) return undefined;
  const value = (property: string) => look.declared.get(property) ?? "";
  const size = (property: string) => pixels(value(property), look.fontPx);
  if (value("display") === "none" || value("content-visibility") === "hidden") return "not displayed";
  if (value("mso-hide") === "all" && !hasOutlookTwin(element)) return "mso-hide";
  if (look.opacity < LEAST_OPACITY) return "opacity";

  const clips = /hidden|clip|auto|scroll/.test(value("overflow-x") + value("overflow-y"));
  // A table and its cells grow to fit, whatever size they are given.
  const grows = /^(table|tbody|tr|td|th)$/.test(element.name) && value("display") !== "block";
  const collapsed = (side: string) =>
    (size(`max-${side}`) < LEAST_BOX_PX || (!grows && size(side) < LEAST_BOX_PX)) &&
    !(size(`min-${side}`) >= LEAST_BOX_PX);
  if (clips && (collapsed("width") || collapsed("height"))) return "zero size";
  if (isClippedAway(value("clip"), value("clip-path")) || isScaledAway(value)) return "zero size";

  const placed = /absolute|fixed|relative/.test(value("position"));
  const shifts = [
    ...(placed ? [size("left"), size("top"), -size("right"), -size("bottom")] : []),
    size("margin-left"),
    size("margin-top"),
    ...[...argumentsOf(value("transform"), /translate(?:[xy]|3d)?/), ...wordsOf(value("translate"))].map((shift) =>
      // A percentage here is of the element's own size, and -50% centres it.
      pixels(shift, look.fontPx, 100),
    ),
  ];
  return shifts.some(isOffScreen) ? "off-screen" : undefined;
}

function isOffScreen(shiftPx: number): boolean {
  return shiftPx < BEFORE_EDGE_PX || shiftPx >= BEYOND_EDGE_PX;
}

function argumentsOf(value: string, name: RegExp): string[] {
  if (!value) return [];
  const calls = value.matchAll(new RegExp(`\\b${name.source}\\(([^()]*)\\)`, "g"));
  return [...calls].flatMap(([, list = ""]) => wordsOf(list));
}

function isClippedAway(clip: string, path: string): boolean {
  const [top = Number.NaN, right = top, bottom = top, left = top] = argumentsOf(clip, /rect/).map((edge) =>
    pixels(edge),
  );
  if (bottom - top < LEAST_BOX_PX || right - left < LEAST_BOX_PX) return true;
  const [inset] = argumentsOf(path, /inset/);
  const [radius] = argumentsOf(path, /(?:circle|ellipse)/);
  const corners = argumentsOf(path, /polygon/).map((coordinate) => pixels(coordinate));
  return pixels(inset, FONT_PX, 100) >= 50 || pixels(radius) < LEAST_BOX_PX || new Set(corners).size === 1;
}

function isScaledAway(value: (property: string) => string): boolean {
  const factors = [...argumentsOf(value("transform"), /scale[xy]?/), ...wordsOf(value("scale"))];
  const zoom = pixels(value("zoom"), 1, 1);
  return factors.some((factor) => Math.abs(pixels(factor, 1, 1)) < LEAST_SCALE) || (zoom > 0 && zoom < LEAST_SCALE);
}

/** A newsletter's button is often written twice: for Outlook in a conditional comment, then for all others. */
function hasOutlookTwin(element: Element): boolean {
  let earlier: Node | null = element;
  for (let steps = 0; earlier && steps < 6; steps++, earlier = earlier.prev ?? earlier.parent) {
    if (!isComment(earlier) || !/^\[if [^\]!]*mso/i.test(earlier.data)) continue;
    const squeezed = (text: string) => text.replace(/\s|&nbsp;/g, "").replaceAll("&amp;", "&");
    return squeezed(earlier.data.replace(/<[^<>]*>/g, "")).includes(squeezed(textIn(element)));
  }
  return false;
}
