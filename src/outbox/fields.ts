// The fields of an entry, as every door takes them. The descriptions are what a model reads.

import * as z from "zod";
import { SEVERITIES } from "../core/mail.js";

const addresses = z.array(z.string());

export const attachmentFields = z.object({
  filename: z.string().optional(),
  content: z.string().optional().describe("Base64"),
  text: z.string().optional().describe("Or plain text"),
  path: z.string().optional().describe("Or a file under the attachment roots (see account_get)"),
  content_type: z.string().optional(),
});

export const entryFields = z.object({
  to: addresses.describe('Addresses, as "a@example.com" or "Name <a@example.com>"'),
  subject: z.string(),
  cc: addresses.optional(),
  bcc: addresses.optional(),
  from: z.string().optional().describe("Default: this account"),
  reply_to: addresses.optional(),
  body: z.string().optional().describe("Plain text. May go with one of markdown, html or template"),
  markdown: z.string().optional(),
  html: z.string().optional(),
  template: z.string().optional().describe("A name from template_list"),
  context: z
    .record(z.string(), z.unknown())
    .optional()
    .describe(
      'The template\'s values. Entries with the same envelope and a "+key" (e.g. "+items") merge into one digest',
    ),
  attachments: z.array(attachmentFields).optional(),
  in_reply_to: z.string().optional().describe("The parent's message_id; References is filled in"),
  references: z.array(z.string()).optional(),
  log: z
    .enum(["attachment", "inline", "none"])
    .optional()
    .describe("Add log_content, or else your recent calls in this thread"),
  log_content: z.string().optional(),
  usage: z.record(z.string(), z.unknown()).optional().describe("Run figures for the footer, if one is set"),
  unique_by: z.string().optional().describe("Keeps otherwise equal digests apart"),
  digest_seconds: z.number().min(0).max(31_622_400).optional().describe("How long the digest stays open"),
  digest_cron: z.string().optional().describe('When it closes, e.g. "0 9 * * * Europe/Berlin"'),
  send_at: z.string().optional().describe("ISO 8601 time with a zone"),
  notify_error: addresses.optional().describe("Addresses to tell if it fails"),
  severity: z.enum(SEVERITIES).optional().describe("For mailing lists; default info"),
  queue_if_limited: z.boolean().optional().describe("Over quota, wait in the outbox instead of failing"),
  idempotency_key: z.string().max(256).optional().describe("Repeating a call with the same key never sends twice"),
});

export type EntryFields = z.output<typeof entryFields>;
