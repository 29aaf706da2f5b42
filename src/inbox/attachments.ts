// An attachment in the form that a model can use: text in pages, an image, or a link to its bytes.

import * as z from "zod";
import { MailroomError } from "../core/errors.js";
import { fittingText } from "../core/page.js";
import { readBlob } from "../store/blobs.js";
import { isUntrusted } from "../store/messages.js";
import type { Inbox } from "./inbox.js";
import { noticeField, noticeFor, partsOf, type Reading, requireMessage } from "./messages.js";

export const attachmentSchema = z.object({
  ...noticeField,
  filename: z.string(),
  content_type: z.string(),
  size: z.int(),
  untrusted: z.boolean(),
  kind: z.enum(["text", "image", "link"]),
  text: z.string().optional(),
  next_offset: z.int().nullable(),
  uri: z.string().describe("The resource that holds its bytes"),
  warnings: z.array(z.string()),
});

// In base64 this stays under the 1 MB that some clients allow a result.
const LARGEST_IMAGE = 700_000;

export function attachmentUri(messageId: string, index: number): string {
  return `mailroom://attachment/${encodeURIComponent(messageId.slice(1, -1))}/${index}`;
}

export async function attachmentBytes({ store }: Inbox, reading: Reading, messageId: string, index: number) {
  const message = await requireMessage(reading, messageId);
  const parts = partsOf(message);
  const part = parts[index];
  if (!part)
    throw new MailroomError("not_found", `index: the message has ${parts.length} attachments, counted from 0.`);
  return { message, ...part, content: await readBlob(store, part.hash) };
}

/** `image` is set when the kind is image. */
export async function readAttachment(
  inbox: Inbox,
  reading: Reading,
  query: { message_id: string; index?: number; offset?: number },
) {
  const { index = 0, offset = 0 } = query;
  const { message, filename, contentType, size, content } = await attachmentBytes(
    inbox,
    reading,
    query.message_id,
    index,
  );
  const untrusted = isUntrusted(message);
  const about = {
    ...noticeFor([{ untrusted }]),
    filename,
    content_type: contentType,
    size,
    untrusted,
    uri: attachmentUri(message.message_id, index),
  };
  const read = await inbox.reader.readAttachment({ filename, contentType, content });
  let result: z.output<typeof attachmentSchema>;
  if (read.kind === "text") {
    const rest = reading.config.secrets.redact(read.text).slice(offset);
    const text = fittingText(rest, reading.limitBytes - 3000);
    result = {
      ...about,
      kind: "text",
      text,
      next_offset: text.length < rest.length ? offset + text.length : null,
      warnings: read.warnings,
    };
  } else if (read.kind === "image" && size <= LARGEST_IMAGE) {
    return {
      result: { ...about, kind: "image" as const, next_offset: null, warnings: [] },
      image: { content, contentType: read.contentType },
    };
  } else {
    const why = read.kind === "image" ? `The image is over ${LARGEST_IMAGE / 1000} KB.` : read.reason;
    result = { ...about, kind: "link", next_offset: null, warnings: [why] };
  }
  return { result };
}
