// Moves a mail's CSS into style attributes, where every client honours it.
import { inline } from "@css-inline/css-inline";
import { messageOf } from "../../../core/errors.js";
import type { Render } from "../engines/engine.js";
import { OpenElements } from "./nesting.js";
import { tagsOf } from "./tags.js";

// css-inline is native code: it cannot be interrupted, the worker's memory limit does not bind it, and a few thousand
// nested elements overflow its stack and end the process. So it is given only what it can surely finish.
const DEEPEST = 1000;
const MOST_CSS_TIMES_ELEMENTS = 2e8;

const SHEET_TO_INLINE = /<style(?![^<>]*data-css-inline=["']?ignore)/i;

const ENDS_ALL_WITHIN = new Set(["td", "th", "tr", "table"]);
const END_IS_OPTIONAL = new Set(["p", "li", "dt", "dd", "option", "td", "th", "tr", "thead", "tbody", "tfoot"]);

export function inlineStyles(html: string, render: Render): string {
  if (!SHEET_TO_INLINE.test(html)) return html;
  const leave = (why: string) => {
    render.warn(`${render.template.main.label}: the CSS was left in <style> and not inlined, because ${why}.`);
    return html;
  };
  const { depth, elements, cssLength } = measure(html);
  if (depth > DEEPEST) return leave(`elements nest more than ${DEEPEST} deep. Close those left open`);
  if (cssLength * elements > MOST_CSS_TIMES_ELEMENTS) return leave("there is too much of it for so long a mail");
  try {
    // Rules that cannot be inlined stay in the head: @media, :hover, and those meant for one client's own markup.
    return inline(html, { keepAtRules: true, removeInlinedSelectors: true, loadRemoteStylesheets: false });
  } catch (error) {
    return leave(`some of it is not valid (${messageOf(error)})`);
  }
}

/** `depth` errs on the deep side: a misplaced end tag, which a parser may ignore, ends nothing here. */
function measure(html: string) {
  const open = new OpenElements();
  const { names } = open;
  let depth = 0;
  let elements = 0;
  let cssLength = 0;
  let tagsInRawText = 0;
  for (const tag of tagsOf(html)) {
    const remaining = open.depthAt(tag);
    const isOrderly = () => names.slice(remaining + 1).every((name) => END_IS_OPTIONAL.has(name));
    if (!tag.closing || remaining + 1 >= names.length || ENDS_ALL_WITHIN.has(tag.name) || isOrderly()) {
      while (names.length > remaining) open.closeInnermost();
    }
    // Inside <svg>, `<path/>` ends itself.
    if (!(tag.attributes.endsWith("/") && names.includes("svg") && !names.includes("foreignobject"))) open.open(tag);
    if (!tag.closing) elements++;
    if (tag.name === "style") cssLength += tag.contentEnd - tag.end;
    // And there, what is raw text elsewhere is markup.
    if (tag.contentEnd > tag.end) tagsInRawText += html.slice(tag.end, tag.contentEnd).split("<").length - 1;
    depth = Math.max(depth, names.length + tagsInRawText);
    if (depth > DEEPEST) break;
  }
  return { depth, elements, cssLength };
}
