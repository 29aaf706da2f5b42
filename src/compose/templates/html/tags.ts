// Finds the tags of an HTML text in one pass. It builds no tree, so no depth of nesting can slow or overflow it.

export interface Tag {
  /** In lower case; `!--` for a comment, a doctype or the like. */
  name: string;
  closing: boolean;
  /** The text between the name and `>`. */
  attributes: string;
  start: number;
  end: number;
  /** Where the content of a `<style>`, `<script>` or the like ends; `end` for any other tag. */
  contentEnd: number;
}

const RAW_TEXT_ENDS = new Map(
  ["style", "script", "title", "textarea", "xmp"].map((name) => [name, new RegExp(`</${name}[\\s/>]`, "gi")]),
);

export const VOID_ELEMENTS = new Set("area base br col embed hr img input link meta source track wbr".split(" "));

export function* tagsOf(html: string): Generator<Tag> {
  const opening = /<(?:(\/?)([a-z][^\s/>]*)|!--|[!?/])/gi;
  for (let match = opening.exec(html); match; match = opening.exec(html)) {
    const from = opening.lastIndex;
    const name = match[2]?.toLowerCase() ?? "!--";
    const end = match[2] ? endOfTag(html, from) : endOfComment(html, from, match[0] === "<!--");
    if (end <= 0) return;
    const closing = match[1] === "/";
    const rawTextEnd = closing ? undefined : RAW_TEXT_ENDS.get(name);
    if (rawTextEnd) rawTextEnd.lastIndex = end;
    const contentEnd = rawTextEnd ? (rawTextEnd.exec(html)?.index ?? html.length) : end;
    yield { name, closing, attributes: html.slice(from, end - 1), start: match.index, end, contentEnd };
    opening.lastIndex = contentEnd;
  }
}

const COMMENT_END = /--!?>/g;

function endOfComment(html: string, from: number, hasDashes: boolean): number {
  if (!hasDashes) return html.indexOf(">", from) + 1;
  // `<!-->` is a whole comment, which mail uses to hide markup from Outlook.
  COMMENT_END.lastIndex = from - 2;
  return COMMENT_END.test(html) ? COMMENT_END.lastIndex : 0;
}

const END_OR_QUOTE = />|=\s*["']/g;

function endOfTag(html: string, from: number): number {
  END_OR_QUOTE.lastIndex = from;
  while (END_OR_QUOTE.test(html)) {
    const at = END_OR_QUOTE.lastIndex - 1;
    if (html[at] === ">") return at + 1;
    const closingQuote = html.indexOf(html.charAt(at), at + 1);
    if (closingQuote < 0) break;
    END_OR_QUOTE.lastIndex = closingQuote + 1;
  }
  return 0;
}

/** `replace` gives new text for a tag and its raw content, or undefined to keep them. */
export function replaceTags(html: string, replace: (tag: Tag) => string | undefined): string {
  let result = "";
  let copied = 0;
  for (const tag of tagsOf(html)) {
    const replacement = replace(tag);
    if (replacement === undefined) continue;
    result += html.slice(copied, tag.start) + replacement;
    copied = tag.contentEnd;
  }
  return result + html.slice(copied);
}

const ATTRIBUTE = /([^\s/=]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;

export function attributeOf(tag: Tag, wanted: string): string | undefined {
  for (const [, name, double, single, bare] of tag.attributes.matchAll(ATTRIBUTE)) {
    if (name?.toLowerCase() === wanted) return decodeEntities(double ?? single ?? bare ?? "");
  }
  return undefined;
}

/** The tag written again, with the values that `replace` changes. */
export function replaceAttributes(tag: Tag, replace: (name: string, value: string) => string): string {
  const attributes = tag.attributes.replace(ATTRIBUTE, (whole, name: string, double, single, bare) => {
    const value = decodeEntities(double ?? single ?? bare ?? "");
    const replacement = replace(name.toLowerCase(), value);
    // An entity that was not decoded must stay an entity.
    return replacement === value ? whole : `${name}="${replacement.replace(/&(?!\w+;)|"/g, escapeHtml)}"`;
  });
  return `<${tag.name}${attributes}>`;
}

const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" };

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => ESCAPES[character] ?? character);
}

const NAMED: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** Only the entities that the engines write. */
function decodeEntities(text: string): string {
  return text.replace(/&(?:#(x[\da-f]{1,5}|\d{1,6})|(amp|lt|gt|quot|apos));/gi, (whole, code?: string, name = "") =>
    code ? String.fromCodePoint(Number(`0${code}`)) : (NAMED[name] ?? whole),
  );
}
