// Reads an attachment as text or recognises it as an image, loading only what its format needs.
import { decodeBytes } from "../charset.js";
import { parseParameters } from "../fields.js";
import { Findings } from "../findings.js";
import { withoutInvisible } from "../invisible.js";
import { parseMime } from "../mime.js";
import type { Attachment, ReadAttachment } from "../types.js";
import { type Format, formatOf, imageTypeOf } from "./sniff.js";
import { Unreadable } from "./unreadable.js";

type Extract = (content: Buffer, charset: string | undefined, findings: Findings) => string | Promise<string>;

const EXTRACTORS: Record<Format, () => Promise<Extract>> = {
  text: async () => (content, charset) => decodeBytes(content, charset),
  html: async () => (await import("../html/text.js")).htmlText,
  calendar: async () => (await import("./calendar.js")).describeCalendar,
  async mail() {
    const { describeMail } = await import("../mail.js");
    return (content, _, findings) => describeMail(parseMime(content, findings), findings);
  },
  async pdf() {
    const { pdfText } = await import("./pdf.js");
    return (content, _, findings) => pdfText(content, findings);
  },
  async zip() {
    const { docxText } = await import("./docx.js");
    return (content, _, findings) => docxText(content, findings);
  },
  binary: async () => () => {
    throw new Unreadable("The file is not text, PDF, DOCX, or a PNG, JPEG, GIF or WebP image.");
  },
};

export async function prepareAttachment(part: Attachment): Promise<() => Promise<ReadAttachment>> {
  const contentType = imageTypeOf(part.content);
  if (contentType) return async () => ({ kind: "image", contentType });
  const extract = await EXTRACTORS[formatOf(part)]();
  return async () => {
    const findings = new Findings();
    try {
      const whole = await extract(part.content, parseParameters(part.contentType).parameters.get("charset"), findings);
      const text = withoutInvisible(findings.bounded(whole), findings);
      return { kind: "text", text, warnings: findings.warnings };
    } catch (error) {
      // A library's own message may quote the file.
      return { kind: "other", reason: error instanceof Unreadable ? error.message : "The file is damaged." };
    }
  };
}
