// Turns HTML into the text that a person would see, with link targets, lists, quotes and table rows.
import { decodeBytes } from "../charset.js";
import { cut, type Findings } from "../findings.js";
import { oneLine, withoutInvisible } from "../invisible.js";
import { type Cascade, createCascade } from "./cascade.js";
import { pixels } from "./lengths.js";
import { Lines } from "./lines.js";
import { childrenOf, type Element, isComment, isElement, isText, type Node, parseHtml, textIn } from "./tree.js";
import { boxHiddenBy, type Look, lookOf, PAGE, textHiddenBy } from "./visibility.js";

interface Place {
  cascade: Cascade;
  findings: Findings;
  look: Look;
  lines: Lines;
  /** Set directly inside a table row, where each cell is gathered apart. */
  cells?: string[];
  /** Null in a list without numbers. */
  counter?: { next: number } | null;
}

const NOT_CONTENT = /^(head|title|style|script)$/;
const NEVER_DRAWN = /^(template|iframe|noembed|noframes|datalist|rp|desc|metadata|defs|symbol|annotation)$/;
const PARAGRAPHS = /^(p|h[1-6]|pre|hr|dl|figure)$/;
const BLOCKS =
  /^(div|table|caption|center|section|article|header|footer|main|nav|aside|address|form|fieldset|legend|dt|dd|figcaption|details|summary|option|ul|ol)$/;
const WORD = /[\p{L}\p{N}]/u;
const MAX_ALT_LENGTH = 80;
const MAX_LINK_LENGTH = 2000;
const MAX_CELL_LENGTH = 300;
const MAX_SPAN = 20;

export function htmlText(bytes: Buffer, charset: string | undefined, findings: Findings): string {
  const own = bytes.toString("latin1", 0, 2048).match(/<meta[^>]+charset\s*=\s*["']?([\w-]+)/i)?.[1];
  // The HTML standard: a label that could be read as ASCII is not UTF-16, whatever it says.
  const label = charset && !/ascii/i.test(charset) ? charset : own?.replace(/^utf-?(7|16|32).*/i, "utf-8");
  return visibleText(decodeBytes(bytes, label), findings);
}

export function visibleText(html: string, findings: Findings): string {
  const document = parseHtml(html);
  return gather(document, { cascade: createCascade(document), findings, look: PAGE, lines: new Lines() });
}

function gather(node: Node, place: Place): string {
  const lines = new Lines();
  writeChildren(node, { ...place, lines, cells: undefined });
  return lines.toString();
}

function writeChildren(node: Node, place: Place): void {
  for (const child of childrenOf(node)) {
    if (isElement(child)) writeElement(child, place);
    else if (isText(child)) writeText(child.data, place);
    else if (isComment(child) && isProse(child.data)) place.findings.hid("comment");
  }
}

/** Editors and Outlook's conditional markup leave comments in nearly every mail, and those need no warning. */
function isProse(comment: string): boolean {
  if (!/^\s*(<!)?\[(end)?if\b/i.test(comment))
    return WORD.test(comment) && !/^(\?xml|(start|end)fragment)/i.test(comment.trim());
  return /(\p{L}{1,30} ){5}/u.test(comment.replace(/<[^<>]*>|\{[^{}]*\}|\[[^[\]]*\]/g, "|"));
}

function writeText(data: string, { look, lines, findings }: Place): void {
  const text = withoutInvisible(data, findings);
  const means = /\S/.test(text) ? textHiddenBy(look) : undefined;
  if (means) {
    if (WORD.test(text)) findings.hid(means);
  } else if (/^(pre|break-spaces)/.test(look.spacing)) {
    for (const [at, line] of text.split("\n").entries()) {
      if (at) lines.newLine();
      if (look.spacing === "pre-line") lines.words(line);
      else lines.exact(line);
    }
  } else lines.words(text);
}

function writeElement(element: Element, outer: Place): void {
  const { name } = element;
  if (NOT_CONTENT.test(name)) {
    // <head> may hold a <template> or a comment, which earn their warning.
    if (name === "head") gather(element, outer);
    return;
  }
  const look = lookOf(outer.cascade(element, outer.look.declared), outer.look);
  const means = NEVER_DRAWN.test(name) ? `<${name}>` : boxHiddenBy(element, look);
  if (means) {
    if (WORD.test(textIn(element))) outer.findings.hid(means);
    return;
  }
  const place = { ...outer, look };
  const { lines } = place;
  if (name === "br") lines.newLine();
  else if (name === "img") writeImage(element, place);
  else if (name === "tr") writeRow(element, place);
  else if (place.cells) place.cells.push(gather(element, place), ...spannedBy(element));
  else if (name === "blockquote") lines.block(quoted(gather(element, place)), 2);
  else if (name === "li") writeItem(element, place);
  else writeBox(element, place);
}

function writeBox(element: Element, place: Place): void {
  const { name, attribs } = element;
  const { lines, look } = place;
  const display = look.declared.get("display") ?? "";
  const block = display ? /^(block|flex|grid|table|table-row|list-item)$/.test(display) : BLOCKS.test(name);
  // Outlook writes every line as a paragraph without margins.
  const spaced = PARAGRAPHS.test(name) && pixels(look.declared.get("margin-bottom")) !== 0;
  const separate = () => {
    if (/^(inline-|table-cell)/.test(display) || name === "button") lines.words(" ");
    else if (block || (PARAGRAPHS.test(name) && display !== "inline")) lines.gap(spaced ? 2 : 1);
  };
  const start = Number.parseInt(attribs.start ?? "", 10);
  const counter = name === "ol" ? { next: Number.isNaN(start) ? 1 : start } : name === "ul" ? null : place.counter;
  separate();
  const mark = lines.mark;
  writeChildren(element, { ...place, counter });
  if (name === "a") writeTarget(attribs.href ?? "", lines.since(mark), lines);
  // Struck text that read as ordinary text would turn an old price into the current one.
  if (/^(s|strike|del)$/.test(name) && lines.since(mark)) lines.append(" [struck out]");
  separate();
}

function writeTarget(href: string, label: string, lines: Lines): void {
  // A link without a label cannot be seen. Parsing escapes the spaces and invisible characters in the rest.
  const url = label && URL.canParse(href) ? new URL(href) : undefined;
  if (!url || !/^(https?|ftp|mailto|tel):$/.test(url.protocol)) return;
  const bare = (text: string) => text.replace(/^(https?:\/\/|mailto:|tel:)|\/$/g, "");
  if (bare(label) !== bare(url.href)) lines.append(` <${cut(url.href.replace(/[ <>]/g, encodeURI), MAX_LINK_LENGTH)}>`);
}

function writeImage(element: Element, { look, lines, findings }: Place): void {
  const { attribs, parent } = element;
  const alt = oneLine(attribs.alt ?? "", findings);
  const tiny = ["width", "height"].some((side) => pixels(look.declared.get(side) ?? attribs[side]) < 4);
  const shown = look.visible && !tiny;
  // Alternative text shows only while pictures are blocked: enough for a button's label, too little for a message.
  const fits = alt.length <= MAX_ALT_LENGTH;
  if (WORD.test(alt) && !(shown && fits)) findings.hid("alternative text");
  if (!shown) return;
  if (alt && fits) lines.words(` [image: ${alt}] `);
  else if (alt || (parent && isElement(parent) && parent.name === "a")) lines.words(" [image] ");
}

/** Short cells make one line. Cells that hold whole passages are a page's layout, and follow one another. */
function writeRow(row: Element, place: Place): void {
  const cells: string[] = [];
  writeChildren(row, { ...place, cells });
  const filled = cells.filter(Boolean);
  const isShort = (cell: string) => cell.replace(/<\S+>/g, "").length <= MAX_CELL_LENGTH && !cell.includes(" | ");
  if (filled.length > 1 && filled.every((cell) => isShort(cell) && cell.split(/\n+/).length <= 3)) {
    // Empty cells stay, so that the others keep their columns.
    place.lines.block(
      cells
        .map((cell) => cell.trim().replace(/\n+/g, " / "))
        .join(" | ")
        .trim(),
      1,
    );
  } else for (const cell of filled) place.lines.block(cell, cell.includes("\n") ? 2 : 1);
}

function spannedBy({ attribs }: Element): string[] {
  return Array.from({ length: Math.min(MAX_SPAN, Number(attribs.colspan) || 1) - 1 }, () => "");
}

function writeItem(item: Element, place: Place): void {
  const bullet = place.counter ? `${place.counter.next++}. ` : "- ";
  const text = gather(item, place);
  if (text) place.lines.block(bullet + text.replaceAll("\n", `\n${" ".repeat(bullet.length)}`), 1);
}

function quoted(text: string): string {
  return text ? text.replace(/^/gm, "> ") : "";
}
