// Follows which elements are open at each tag, end tags that HTML lets one leave out included.
import { type Tag, VOID_ELEMENTS } from "./tags.js";

const CELLS = ["p", "td", "th"];
const ROWS = [...CELLS, "tr"];
const SECTIONS = [...ROWS, "thead", "tbody", "tfoot"];

/** The open elements that a start tag ends (HTML, section 13.1.2.4). */
const ENDED_BY = new Map<string, string[]>([
  ...["p", "div", "table", "ul", "ol", "pre", "blockquote", "h1", "h2", "h3"].map((name): [string, string[]] => [
    name,
    ["p"],
  ]),
  ["a", ["a"]],
  ["li", ["p", "li"]],
  ["dt", ["p", "dt", "dd"]],
  ["dd", ["p", "dt", "dd"]],
  ["option", ["option"]],
  ["td", CELLS],
  ["th", CELLS],
  ["tr", ROWS],
  ["tbody", SECTIONS],
  ["tfoot", SECTIONS],
]);

export class OpenElements {
  readonly names: string[] = [];
  readonly #counts = new Map<string, number>();

  /** How many elements stay open once `tag` has ended those that it ends. */
  depthAt({ name, closing }: Tag): number {
    const { names } = this;
    if (closing) return this.#counts.get(name) ? names.lastIndexOf(name) : names.length;
    const ended = ENDED_BY.get(name);
    let depth = names.length;
    while (ended?.includes(names[depth - 1] ?? "")) depth--;
    return depth;
  }

  closeInnermost(): string {
    const name = this.names.pop() ?? "";
    this.#counts.set(name, (this.#counts.get(name) ?? 1) - 1);
    return name;
  }

  /** False for a tag that opens nothing. */
  open({ name, closing }: Tag): boolean {
    if (closing || name === "!--" || VOID_ELEMENTS.has(name)) return false;
    this.names.push(name);
    this.#counts.set(name, (this.#counts.get(name) ?? 0) + 1);
    return true;
  }
}
