// Gathers a mail's style sheets into plain `<style>` elements, so that css-inline has nothing to load.
import { dirname, posix, relative, sep } from "node:path";
import { quote } from "../../../core/errors.js";
import { findInclude, labelOf, type Render } from "../engines/engine.js";
import { readText } from "../source.js";
import { fileNameIn, isLocal, replaceUrls } from "./css.js";
import { attributeOf, replaceTags, type Tag } from "./tags.js";

const IMPORT = /\/\*[\s\S]*?(?:\*\/|$)|@import\s*(?:url\([^()]*\)|"[^"]*"|'[^']*')[^;{}@]*;?/gi;

export function gatherSheets(html: string, render: Render): string {
  if (!/<(link|style)/i.test(html)) return html;
  let length = html.length;
  return replaceTags(html, (tag) => {
    if (tag.closing) return undefined;
    if (tag.name === "style") return openStyle(tag, html.slice(tag.end, tag.contentEnd), render);
    if (tag.name !== "link" || !/\bstylesheet\b/i.test(attributeOf(tag, "rel") ?? "")) return undefined;
    const css = readSheet(attributeOf(tag, "href")?.trim() ?? "", render);
    length += css.length;
    if (length > render.options.renderBytes) throw render.tooLarge();
    return css && `${openStyle(tag, css, render)}</style>`;
  });
}

function openStyle(tag: Tag, css: string, render: Render): string {
  const own = css.replace(IMPORT, (rule) => {
    if (rule.startsWith("/*")) return rule;
    render.warn(`${render.template.main.label}: ${quote(rule)} was left out. Use <link> and a file in templates/.`);
    return "";
  });
  const media = attributeOf(tag, "media")?.trim() || "all";
  // css-inline ignores the attribute, and would apply a print sheet to the screen.
  const rules = /^(all|screen)$/i.test(media) ? own : `@media ${media.replaceAll("<", "\\3c ")}{${own}}`;
  return `<style${tag.name === "style" ? tag.attributes : ""}>${rules}`;
}

function readSheet(href: string, { template, options, warn }: Render): string {
  const leaveOut = (why: string) => {
    warn(`${template.main.label}: the style sheet ${quote(href)} was left out: ${why}.`);
    return "";
  };
  if (!isLocal(href)) return leaveOut("remote sheets are not fetched");
  const file = findInclude(template, fileNameIn(href));
  if (file === "missing") return leaveOut("there is no such file beside the template or in templates/");
  if (file === "forbidden") return leaveOut("it is outside templates/");
  if (!/\.css$/i.test(file.path)) return leaveOut("it is not a .css file");
  const css = readText(file, labelOf(file, template), options, template.warnings);
  // A sheet's URLs are relative to the sheet.
  const way = relative(template.folder, dirname(file.path)).replaceAll(sep, "/");
  const rebased = replaceUrls(css, (url) => (isLocal(url) && !/^[\\/]|:/.test(url) ? posix.join(way, url) : url));
  return rebased.replace(/^@charset[^;]*;/i, "").replace(/<\/(?=style)/gi, "<\\/");
}
