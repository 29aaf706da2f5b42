// The commands that take files: `enqueue`, `preview` and `ingest`.

import { inflateSync } from "node:zlib";
import fs from "fs-extra";
import { identify } from "../agents/identity.js";
import type { Settings } from "../config/schema.js";
import { MEGABYTE } from "../core/bytes.js";
import { decodeText } from "../core/encoding.js";
import { codeOf, MailroomError, messageOf } from "../core/errors.js";
import { OWNER } from "../core/mail.js";
import { inboundTooLarge, ingestMail } from "../inbox/ingest.js";
import { rendererFor } from "../mailroom.js";
import { decodeBase64 } from "../outbox/attachments.js";
import { type Draft, type DraftFields, toDraft } from "../outbox/draft.js";
import { fieldsOf, parseEntryFile, restingStatusOf } from "../outbox/formats.js";
import { fileTooLarge } from "../outbox/intake.js";
import { mailAsText, previewDrafts } from "../outbox/preview.js";
import { configFor, type Flags, warn, withSession } from "./flags.js";
import { entryLines, print } from "./output.js";
import { WHO_SENDS } from "./queue.js";

// Base64 of the two bytes that start a zlib stream (RFC 1950), at each level of compression.
const PACKED = /^\s*e[AFJN][\w+/=\s-]{8,}$/;

export function enqueue(flags: Flags, source: string): Promise<number> {
  return withSession(flags, async (session) => {
    const warnings: string[] = [];
    const fields = await readFields(source, session.config.settings, warnings);
    if (typeof fields === "string") throw new MailroomError("invalid_argument", fields);
    const entry = await session.enqueue(fields, { warnings });
    const note = entry.duplicate
      ? "It repeats this earlier entry, and was not queued again."
      : entry.status === "pending" && WHO_SENDS;
    print(flags, entry, () => entryLines(entry) + (note ? `\n\n${note}` : ""));
    return 0;
  });
}

export async function preview(flags: Flags, sources: string[]): Promise<number> {
  const config = configFor(flags);
  const warnings = [...config.warnings];
  const drafts: Draft[] = [];
  for (const source of sources) {
    try {
      const fields = await readFields(source, config.settings, warnings);
      if (typeof fields === "string") warnings.push(`${source}: ${fields}`);
      else drafts.push(toDraft(fields, config.settings, warnings));
    } catch (error) {
      throw error instanceof MailroomError
        ? new MailroomError(error.code, `${source.slice(0, 200)}: ${error.message}`)
        : error;
    }
  }
  const renderer = rendererFor(config);
  const previews = await previewDrafts(config, renderer, drafts, { route: config.route, agentId: OWNER }).finally(
    renderer.close,
  );
  for (const { policy, warnings: own } of previews) {
    warnings.push(...own, ...(policy.reason ? [`Policy would ${policy.action} it (${policy.reason})`] : []));
  }
  for (const warning of warnings) warn(warning);
  const mails = previews.map(({ mail }) => config.secrets.redactAll(mail));
  print(flags, { mails }, () => mails.map(mailAsText).join(`\n\n${"=".repeat(72)}\n\n`) || "No mail.");
  return 0;
}

export function ingest(flags: Flags, source: string): Promise<number> {
  return withSession(flags, async ({ services, config }) => {
    const agentId = flags.agent?.trim().toLowerCase();
    if (agentId) await identify(services.store.db, config, { agentId });
    const raw = await readUpTo(source, config.settings.max_inbound_mb, inboundTooLarge(config.settings));
    if (raw.length === 0) throw new MailroomError("invalid_argument", "The file is empty.");
    const result = await ingestMail(services, raw, { source: "pipe", agentId });
    const fate = result.blocked ? "kept from agents by the sender allow-list" : `for ${result.agent_ids.join(", ")}`;
    print(flags, result, () =>
      [`${result.duplicate ? "Already had" : "Received"} ${result.message_id}, ${fate}.`, ...result.warnings].join(
        "\n",
      ),
    );
    return 0;
  });
}

/** Gives the reason instead when the file is not pending. */
async function readFields(source: string, settings: Settings, warnings: string[]): Promise<DraftFields | string> {
  const json = parseEntryFile(unpacked(await readSource(source, settings), settings), settings, warnings);
  const status = restingStatusOf(json);
  if (status !== undefined) return `Its status is "${status.slice(0, 40)}", and only a pending entry is sent.`;
  return fieldsOf(json, settings, warnings);
}

async function readSource(source: string, settings: Settings): Promise<Buffer> {
  // OSA-Mailer's producer passes the packed entry itself as the argument.
  if (PACKED.test(source) && !fs.existsSync(source)) return Buffer.from(source);
  return readUpTo(source, settings.max_request_mb, fileTooLarge(settings));
}

async function readUpTo(source: string, megabytes: number, tooLarge: MailroomError): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of source === "-" ? process.stdin : fs.createReadStream(source)) {
      size += chunk.length;
      if (size > megabytes * MEGABYTE) throw tooLarge;
      chunks.push(chunk);
    }
  } catch (error) {
    if (error instanceof MailroomError) throw error;
    throw new MailroomError(
      codeOf(error) === "ENOENT" ? "not_found" : "invalid_argument",
      `The file cannot be read: ${messageOf(error)}.`,
    );
  }
  return Buffer.concat(chunks);
}

function unpacked(bytes: Buffer, settings: Settings): Buffer {
  const text = bytes.includes("{") ? "" : decodeText(bytes, settings.file_encoding).text;
  if (!PACKED.test(text)) return bytes;
  try {
    return inflateSync(decodeBase64(text, "The packed entry"), {
      maxOutputLength: Math.floor(settings.max_request_mb * MEGABYTE),
    });
  } catch (error) {
    if (codeOf(error) === "ERR_BUFFER_TOO_LARGE") throw fileTooLarge(settings);
    throw new MailroomError(
      "invalid_argument",
      `The entry looks like base64 of zlib, but does not unpack: ${messageOf(error)}`,
    );
  }
}
