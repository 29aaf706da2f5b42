// Derives the plain text part of a mail from its HTML.
import { compile } from "html-to-text";
import { outlineOf } from "./outline.js";

const convert = compile({
  // The reader's client wraps lines, and wrapping here would break up rows and links.
  wordwrap: false,
  whitespaceCharacters: " \t\r\n\f\u00a0",
  // By default a long input is cut short.
  limits: { maxInputLength: Number.POSITIVE_INFINITY },
  selectors: [
    { selector: "a", options: { hideLinkHrefIfSameAsText: true, linkBrackets: ["<", ">"] } },
    { selector: "ul", options: { itemPrefix: "- " } },
  ],
});

export function deriveText(html: string): string {
  const pieces = outlineOf(html).map((piece) => "\n".repeat(piece.breaks) + convert(piece.html));
  const lines = pieces.join("").replace(/^\n+/, "").trimEnd().split("\n");
  return lines.map((line) => line.trimEnd()).join("\n");
}
