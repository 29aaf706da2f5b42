// Escapes each value in a Liquid template exactly once.
// liquidjs's own `outputEscape` would escape again what `escape`, `newline_to_br` or `capture` has made into HTML.
import { CaptureTag, type Context, Drop, type Liquid, TypeGuards, toValue } from "liquidjs";
import { isObject } from "../../../core/json.js";
import { escapeHtml } from "../html/tags.js";

/** Text that is already HTML. */
export class Markup extends Drop {
  readonly #html: string;

  constructor(html: string) {
    super();
    this.#html = html;
  }

  get size(): number {
    return this.#html.length;
  }

  override valueOf(): string {
    return this.#html;
  }

  override toString(): string {
    return this.#html;
  }

  toJSON(): string {
    return this.#html;
  }
}

export type FilterHandler = Extract<Liquid["filters"][string], (...values: never[]) => unknown>;

/** Given HTML these give HTML, and none can turn an escaped character back into markup. */
const KEEP_MARKUP = new Set(
  `append prepend replace replace_first replace_last remove remove_first remove_last upcase downcase capitalize strip
  lstrip rstrip strip_newlines strip_html normalize_whitespace truncate truncatewords slice split join`.split(/\s+/),
);

/** These hand their arguments on untouched. */
const HAND_ON = new Set(["default", "push", "unshift", "concat"]);

export function toHtml(value: unknown): string {
  if (value instanceof Markup) return value.valueOf();
  return Array.isArray(value) ? value.map(toHtml).join("") : escapeHtml(toText(value));
}

function toText(given: unknown): string {
  const value = toValue(given);
  if (Array.isArray(value)) return value.map(toText).join("");
  return isObject(value) ? JSON.stringify(value) : String(value ?? "");
}

export function addEscaping(liquid: Liquid): void {
  for (const [name, filter] of Object.entries(liquid.filters)) {
    if (typeof filter !== "function" || HAND_ON.has(name)) continue;
    liquid.registerFilter(name, KEEP_MARKUP.has(name) ? keepingMarkup(filter) : takingText(filter));
  }
  const { default: fallBack, escape_once: escapeOnce } = liquid.filters as Record<string, FilterHandler>;
  const makeHtml = (name: string, handler: FilterHandler) =>
    liquid.registerFilter(name, {
      raw: true,
      handler(value) {
        return new Markup(handler.call(this, value));
      },
    });
  makeHtml("raw", toText);
  makeHtml("escape", toHtml);
  makeHtml("xml_escape", toHtml);
  if (escapeOnce) makeHtml("escape_once", escapeOnce);
  makeHtml("newline_to_br", (value) => toHtml(value).replace(/\r?\n/g, "<br />\n"));
  liquid.registerFilter("default", function (value, ...rest) {
    return value instanceof Markup && value.size > 0 ? value : fallBack?.call(this, value, ...rest);
  });
  liquid.registerTag(
    "capture",
    class extends CaptureTag {
      override *render(context: Context) {
        const html: string = yield this.liquid.renderer.renderTemplates(this.templates, context);
        Object.assign(context.bottom(), { [this.variable]: new Markup(html) });
      }
    },
  );
}

function takingText(filter: FilterHandler): FilterHandler {
  return function (...values) {
    const [value, ...rest] = values.map((item) => (item instanceof Markup ? item.valueOf() : item));
    return filter.call(this, value, ...rest);
  };
}

function keepingMarkup(filter: FilterHandler): FilterHandler {
  return function (value, ...rest) {
    if (![value, rest].flat().some((item) => item instanceof Markup)) return filter.call(this, value, ...rest);
    // The template's own quoted words are meant as HTML here, as in `| escape | replace: "--", "<hr>"`.
    const asHtml = (item: unknown, index: number) =>
      typeof item === "number" || TypeGuards.isQuotedToken(this.token.args[index]) ? item : toHtml(item);
    const result = filter.call(this, Array.isArray(value) ? value.map(toHtml) : toHtml(value), ...rest.map(asHtml));
    if (!Array.isArray(result)) return new Markup(result);
    // Parts that need no escaping become plain again, so that `uniq`, `sort` and `contains` can compare them.
    return result.map((part: string) => (escapeHtml(part) === part ? part : new Markup(part)));
  };
}
