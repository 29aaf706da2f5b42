// Turns nodemailer's tree of parts into the text of a message. Loaded on first use.
import * as base64 from "nodemailer/lib/base64";
import type MimeNode from "nodemailer/lib/mime-node";
import * as quotedPrintable from "nodemailer/lib/qp";

export { default as MailComposer } from "nodemailer/lib/mail-composer";
export { encodeWord } from "nodemailer/lib/mime-funcs";

const LONGEST_DIRECT_TEXT = 64 * 1024;

/** A short text that is the whole message skips nodemailer's four streams, which cost more than encoding it. */
export async function writeMime(root: MimeNode): Promise<string> {
  const { content } = root;
  if (typeof content !== "string" || content.length > LONGEST_DIRECT_TEXT) return (await root.build()).toString();
  const headers = root.buildHeaders();
  const body = encoded(content, root.getTransferEncoding()).replace(/\r?\n/g, "\r\n");
  return `${headers}\r\n\r\n${body}${body.endsWith("\n") ? "" : "\r\n"}`;
}

function encoded(text: string, encoding: string | false): string {
  if (encoding === "quoted-printable") return quotedPrintable.wrap(quotedPrintable.encode(text));
  return encoding === "base64" ? base64.wrap(base64.encode(text)) : text;
}
