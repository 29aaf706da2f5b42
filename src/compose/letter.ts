// Composes what an entry asks for into the text, HTML and parts of one mail.

import type { Settings } from "../config/schema.js";
import { formatMailbox } from "../core/address.js";
import { MEGABYTE } from "../core/bytes.js";
import { MailroomError } from "../core/errors.js";
import type { JsonObject } from "../core/json.js";
import type { Mailbox, Part } from "../core/mail.js";
import { addBlob, type Blobs } from "../store/blobs.js";
import { renderFooter, type Usage } from "./footer.js";
import type { Renderer } from "./templates/renderer.js";

export interface Headers {
  from: Mailbox;
  to: Mailbox[];
  cc: Mailbox[];
  bcc: Mailbox[];
  replyTo: Mailbox[];
  subject: string;
  inReplyTo?: string;
  references: string[];
  /** Tells responders not to answer (RFC 3834 section 5). */
  autoSubmitted?: "auto-generated" | "auto-replied";
}

/** At most one of `markdown`, `html` and `template` is set. `body` is the text part; without it, one is derived. */
export interface Sources {
  body?: string;
  markdown?: string;
  html?: string;
  template?: string;
  usage?: Usage;
}

/** All that composing needs beside a context. It is plain JSON, because a digest keeps it until it closes. */
export interface Outline extends Sources {
  headers: Headers;
  attachments: Part[];
  log?: { as: "attachment" | "inline"; text: string };
}

export interface Letter extends Headers {
  text: string;
  /** Unset for plain-text mail. */
  html?: string;
  parts: Part[];
}

export interface Composed {
  letter: Letter;
  /** The content of the parts that composing added. */
  blobs: Blobs;
  warnings: string[];
}

export async function composeLetter(
  renderer: Renderer,
  settings: Settings,
  outline: Outline,
  context: JsonObject,
): Promise<Composed> {
  const { headers, template, markdown, log } = outline;
  const blobs: Blobs = new Map();
  const parts = [...outline.attachments];
  const addPart = ({ content, ...part }: Omit<Part, "hash" | "size"> & { content: Buffer }) =>
    parts.push({ ...part, hash: addBlob(blobs, content), size: content.length });

  checkSize(settings, [outline.body, markdown, outline.html, log?.text], parts);
  const rendered = template === undefined ? undefined : await renderer.renderTemplate(template, context);
  for (const image of rendered?.images ?? []) addPart(image);
  let html = rendered?.html ?? (markdown === undefined ? outline.html : await renderer.renderMarkdown(markdown));
  let text = outline.body || (rendered?.text ?? markdown ?? (html ? await renderer.deriveText(html) : ""));

  if (log?.as === "attachment") {
    addPart({ filename: "session-log.txt", contentType: "text/plain; charset=utf-8", content: Buffer.from(log.text) });
  }
  const about = { subject: headers.subject, from: formatMailbox(headers.from) };
  const footer = await renderFooter(renderer, settings.footer, outline.usage ?? {}, about);
  for (const ending of [log?.as === "inline" ? `Session log:\n${log.text}` : "", footer].filter(Boolean)) {
    text = `${text.trimEnd()}\n\n${ending}`;
    html &&= withEnding(html, ending);
  }
  checkSize(settings, [text, html], parts);
  const letter = { ...headers, text: withPlainLineEnds(text), html: html && withPlainLineEnds(html), parts };
  return { letter, blobs, warnings: rendered?.warnings ?? [] };
}

// A bare CR or a zero byte may not travel (RFC 5322 section 2.3), and would break a DKIM signature on the way.
function withPlainLineEnds(text: string): string {
  return text.replace(/\r\n?/g, "\n").replaceAll("\0", "\uFFFD");
}

function withEnding(html: string, text: string): string {
  const escaped = text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const block = `<pre style="margin:16px;font-size:12px;color:#6b7280;white-space:pre-wrap">${escaped}</pre>`;
  const end = [...html.matchAll(/<\/body\s*>/gi)].at(-1)?.index ?? html.length;
  return html.slice(0, end) + block + html.slice(end);
}

export function checkSize(settings: Settings, texts: (string | undefined)[], parts: Pick<Part, "size">[]): void {
  const sizes = [...texts.map((text) => Buffer.byteLength(text ?? "")), ...parts.map(({ size }) => size)];
  const megabytes = sizes.reduce((sum, size) => sum + size, 0) / MEGABYTE;
  if (megabytes <= settings.max_message_mb) return;
  throw new MailroomError(
    "too_large",
    `The message comes to ${Math.ceil(megabytes * 10) / 10} MB, over the limit of ${settings.max_message_mb} MB ` +
      "(MAILROOM_MAX_MESSAGE_MB). Send less, or a link.",
  );
}
