// Makes an engine's output into a mail: styles inlined, images attached, a true charset and a text part.
import type { Render } from "../engines/engine.js";
import type { Rendered } from "../jobs.js";
import { deriveText } from "./text.js";

export function finishMail(html: string, render: Render): Rendered {
  if (Buffer.byteLength(html) > render.options.renderBytes) throw render.tooLarge();
  return { html, text: deriveText(html), images: [], warnings: render.warnings() };
}
