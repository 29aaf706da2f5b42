// Reduces HTML to what a text part can show: words, line breaks, links, lists, quotes and preformatted blocks.
// Mail is made of layout tables, which html-to-text either runs together or draws as a grid too wide to read.
import { OpenElements } from "./nesting.js";
import { attributeOf, type Tag, tagsOf } from "./tags.js";

export interface Piece {
  /** How many line breaks come before it. */
  breaks: number;
  html: string;
}

interface Table {
  isLayout: boolean;
  hasHeader: boolean;
  /** The tag of the latest cell, and how many cells its row has had. */
  cell: string;
  cells: number;
}

const words = (list: string) => new Set(list.split(" "));
const KEPT = words("a ul ol li blockquote pre");
const PARAGRAPHS = words("p h1 h2 h3 h4 h5 h6 table dl figure");
const LINES = words("div tr caption dt dd section article header footer main nav aside address center form summary");
const UNSEEN = words("style script title template select svg");
const HIDING =
  /(?:^|[;\s])(?:display\s*:\s*none|visibility\s*:\s*hidden|(?:opacity|max-height)\s*:\s*0(?:px)?\s*(?:[;!]|$))/i;
const VISIBLE = /[^\s\u200b\u200c\p{Mn}]/u;
const BLANK_ENTITIES = /&(?:nbsp|zwnj|#160|#8203|#8204|#847);/g;

const DEEPEST_KEPT = 24;
const PIECE_LENGTH = 64 * 1024;

/** The outline comes in pieces, so that a large body never needs one large tree. */
export function outlineOf(html: string): Piece[] {
  const outline = new Outline();
  let position = 0;
  for (const tag of tagsOf(html)) {
    outline.addText(html.slice(position, tag.start));
    outline.addTag(tag);
    position = UNSEEN.has(tag.name) ? tag.contentEnd : tag.end;
  }
  outline.addText(html.slice(position));
  return outline.pieces;
}

class Outline {
  #piece: Piece = { breaks: 0, html: "" };
  readonly pieces = [this.#piece];
  readonly #open = new OpenElements();
  readonly #tables: Table[] = [];
  /** The depths of the open elements that were written out. */
  readonly #kept: number[] = [];
  #hiddenAt = Number.POSITIVE_INFINITY;
  #preformatted = 0;
  // What is owed before the next words. It is written only if words come.
  #breaks = 0;
  #separator = "";
  #atBlockStart = true;
  #atCellStart = false;
  /** The latest words, to tell whether a label already ends in a colon. */
  #latest = "";
  /** The depth of a paragraph that merely wraps the content of a data cell, as Word writes them. */
  #wrapperAt = -1;
  #breakAfterWrapper = false;

  addText(text: string): void {
    if (!text || this.#hiddenAt < this.#open.names.length) return;
    const isBlank = !VISIBLE.test(text.includes("&") ? text.replace(BLANK_ENTITIES, "") : text);
    if (isBlank && !this.#preformatted) {
      if (!this.#breaks && !this.#atBlockStart) this.#piece.html += " ";
      return;
    }
    this.#settle();
    this.#piece.html += text.replaceAll("<", "&lt;");
    this.#latest = text;
  }

  addTag(tag: Tag): void {
    const { names } = this.#open;
    const depth = this.#open.depthAt(tag);
    while (names.length > depth) this.#leave(this.#open.closeInnermost(), names.length);
    if (tag.closing) return;
    const opened = this.#open.open(tag);
    if (this.#hiddenAt < depth) return;
    if (!isHidden(tag)) this.#enter(tag, depth);
    else if (opened) this.#hiddenAt = depth;
  }

  #enter(tag: Tag, depth: number): void {
    const { name } = tag;
    const table = this.#tables.at(-1);
    if (name === "td" || name === "th") this.#enterCell(name, table);
    else if (name === "img") this.addText(attributeOf(tag, "alt") ?? "");
    else if (name === "br" && this.#preformatted) this.addText("\n");
    else if (name === "br") this.#breaks = Math.min(2, this.#breaks + 1);
    else if (name === "hr") this.#addRule();
    else if (KEPT.has(name) && this.#kept.length < DEEPEST_KEPT) this.#keep(tag, depth);
    else if (this.#atCellStart && (name === "p" || name === "div")) {
      this.#wrapperAt = depth;
      this.#atCellStart = false;
    } else this.#breakAt(name);

    if (name === "tr" && table) table.cells = 0;
    if (name === "table") {
      const isLayout = /^(presentation|none)$/i.test(attributeOf(tag, "role") ?? "");
      this.#tables.push({ isLayout, hasHeader: false, cell: "", cells: 0 });
    }
  }

  #leave(name: string, depth: number): void {
    if (this.#hiddenAt <= depth) {
      if (this.#hiddenAt === depth) this.#hiddenAt = Number.POSITIVE_INFINITY;
    } else if (this.#kept.at(-1) === depth) {
      this.#kept.pop();
      if (name === "pre") this.#preformatted--;
      this.#piece.html += `</${name}>`;
      if (name !== "a") this.#startBlock();
    } else if (this.#wrapperAt === depth) {
      this.#wrapperAt = -1;
      this.#breakAfterWrapper = true;
    } else {
      if (name === "table") this.#tables.pop();
      this.#breakAt(name);
    }
  }

  #enterCell(name: string, table: Table | undefined): void {
    if (!table) return;
    const followsLabel = table.cells === 1 && table.cell === "th" && name === "td";
    if (followsLabel) this.#separator = this.#latest.trimEnd().endsWith(":") ? " " : ": ";
    // Under a header an empty cell keeps its place. Elsewhere it is a spacer.
    else if (table.cells > 0) this.#separator = table.hasHeader && !table.isLayout ? `${this.#separator} | ` : " | ";
    // Blocks that stand side by side in a layout read as paragraphs.
    if (table.isLayout && table.cells > 0 && this.#breaks > 0) this.#breakAt("p");
    if (name === "th" && table.cells > 0) table.hasHeader = true;
    table.cell = name;
    table.cells++;
    this.#atCellStart = !table.isLayout;
    this.#breakAfterWrapper = false;
  }

  #keep(tag: Tag, depth: number): void {
    if (tag.name === "a") this.#settle();
    else {
      // html-to-text leaves a blank line after a list, but none before it.
      if (/^[ou]l$/.test(tag.name) && this.#kept.length === 0 && !this.#atBlockStart) this.#piece.html += "<br>";
      this.#startBlock();
    }
    if (tag.name === "pre") this.#preformatted++;
    this.#kept.push(depth);
    this.#piece.html += `<${tag.name}${tag.attributes}>`;
  }

  #addRule(): void {
    this.#breakAt("p");
    this.addText("---");
    this.#breakAt("p");
  }

  #breakAt(name: string): void {
    const breaks = PARAGRAPHS.has(name) ? 2 : Number(LINES.has(name) || (KEPT.has(name) && name !== "a"));
    if (!breaks) return;
    this.#breaks = Math.max(this.#breaks, breaks);
    this.#separator = "";
    this.#atCellStart = false;
  }

  /** html-to-text makes its own room round the blocks that it is given. */
  #startBlock(): void {
    this.#atBlockStart = true;
    this.#separator = "";
    this.#atCellStart = false;
  }

  #settle(): void {
    const breaks = this.#atBlockStart ? 0 : Math.max(this.#breaks, Number(this.#breakAfterWrapper));
    if (breaks && this.#kept.length === 0 && this.#piece.html.length > PIECE_LENGTH) {
      this.#piece = { breaks, html: "" };
      this.pieces.push(this.#piece);
    } else this.#piece.html += "<br>".repeat(breaks);
    const startsLine = breaks > 0 || this.#atBlockStart;
    if (!startsLine || this.#tables.at(-1)?.hasHeader) this.#piece.html += this.#separator;
    this.#breaks = 0;
    this.#separator = "";
    this.#atBlockStart = this.#atCellStart = this.#breakAfterWrapper = false;
  }
}

function isHidden(tag: Tag): boolean {
  if (UNSEEN.has(tag.name)) return true;
  if (!/none|hidden|opacity|max-height|preheader/i.test(tag.attributes)) return false;
  return (
    attributeOf(tag, "hidden") !== undefined ||
    HIDING.test(attributeOf(tag, "style") ?? "") ||
    /(^|\s)preheader(\s|$)/i.test(attributeOf(tag, "class") ?? "")
  );
}
