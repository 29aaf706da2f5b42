// Tells what a file is. Its bytes outrank its label, and its label outranks its name.
import { markedCharset } from "../charset.js";
import { parseParameters } from "../fields.js";
import type { Attachment } from "../types.js";

export type Format = "pdf" | "zip" | "mail" | "calendar" | "html" | "text" | "binary";

const IMAGES: [RegExp, string][] = [
  [/^89504e470d0a1a0a.{8}49484452/, "image/png"],
  [/^ffd8ff[c-f]/, "image/jpeg"],
  [/^474946383[79]61/, "image/gif"],
  [/^52494646.{8}57454250565038/, "image/webp"],
];
const UNSPECIFIC = /^(|.*\/(octet-stream|unknown|binary|(x-|force-)?download))$/;
const TEXT_TYPE = /^(text|message)\/|[/+](json|xml|x-ndjson|(x-)?yaml|toml|sql|csv|x-sh|javascript|ics|vnd\.ms-excel)$/;
const SAMPLE_BYTES = 8192;

export function imageTypeOf(content: Buffer): string | undefined {
  const start = content.toString("hex", 0, 16);
  return IMAGES.find(([signature]) => signature.test(start))?.[1];
}

export function formatOf({ filename, contentType, content }: Attachment): Format {
  const start = content.toString("latin1", 0, SAMPLE_BYTES);
  const { token: type, parameters } = parseParameters(contentType);
  const unspecific = UNSPECIFIC.test(type);
  if (start.startsWith("%PDF-") || (!TEXT_TYPE.test(type) && start.slice(0, 1024).includes("%PDF-"))) return "pdf";
  if (start.startsWith("PK\x03\x04")) return "zip";
  const wide = markedCharset(content) || /utf-?(16|32)/i.test(parameters.get("charset") ?? "");
  if (!(unspecific || TEXT_TYPE.test(type)) || (!wide && looksBinary(start))) return "binary";

  const opening = start.replaceAll("\0", "").replace(/^[\xef\xbb\xbf\xfe\xff\s]+/, "");
  const named = (extension: RegExp) => (unspecific || type === "text/plain") && extension.test(filename);
  if (/^message\/(rfc822|global)$/.test(type) || named(/\.eml$/i)) return "mail";
  if (/^begin:vcalendar/i.test(opening)) return "calendar";
  if (/html/.test(type) || named(/\.x?html?$/i)) return "html";
  if (unspecific && /^<(!doctype html|html|head|body|div|p|table)[\s>]/i.test(opening)) return "html";
  const header = opening.split(/\n\r?\n/, 1)[0] ?? "";
  return unspecific && /^from:/im.test(header) && /^(mime-version|message-id|received):/im.test(header)
    ? "mail"
    : "text";
}

/** Text has few control characters other than white space and the escape of ISO 2022. */
function looksBinary(sample: string): boolean {
  const controls = sample.match(/(?![\t\n\f\r\x7f-\x9f])\p{Cc}/gu)?.filter((char) => char !== "\x1b") ?? [];
  return controls.length > sample.length / 50;
}
