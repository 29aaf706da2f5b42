// Makes an engine's output into a mail: styles inlined, images attached, a true charset and a text part.
import type { Render } from "../engines/engine.js";
import type { Rendered } from "../jobs.js";
import { embedImages } from "./images.js";
import { inlineStyles } from "./inline.js";
import { gatherSheets } from "./sheets.js";
import { replaceAttributes, replaceTags } from "./tags.js";
import { deriveText } from "./text.js";

export function finishMail(output: string, render: Render): Rendered {
  const withinSize = (html: string) => {
    if (Buffer.byteLength(html) > render.options.renderBytes) throw render.tooLarge();
    return html;
  };
  const styled = inlineStyles(gatherSheets(declareUtf8(withinSize(output)), render), render);
  // After inlining, so that a rule which another overrides attaches nothing.
  const { html, images } = embedImages(withinSize(styled), render);
  return { html: withinSize(html), text: deriveText(html), images, warnings: render.warnings() };
}

/** The mail goes out as UTF-8 however the template was saved, and some clients believe the `<meta>` first. */
function declareUtf8(html: string): string {
  if (!/charset\s*=(?!\s*["']?utf-8)/i.test(html)) return html;
  return replaceTags(html, (tag) => {
    if (tag.name !== "meta" || tag.closing) return undefined;
    return replaceAttributes(tag, (name, value) => {
      if (name === "charset") return "utf-8";
      return name === "content" ? value.replace(/(?<=^text\/html\s*;\s*charset\s*=).*/is, "utf-8") : value;
    });
  });
}
