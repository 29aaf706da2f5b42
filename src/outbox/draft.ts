// Checks an entry's fields and puts them in one normal form, whichever door they came through.
import { stripVTControlCharacters } from "node:util";
import { DigestContext, isDigestContext } from "../compose/digest.js";
import { usageSchema } from "../compose/footer.js";
import type { Headers, Sources } from "../compose/letter.js";
import type { Settings } from "../config/schema.js";
import { parseMailboxes, parseMessageIds } from "../core/address.js";
import { MailroomError } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { readInput } from "../core/input.js";
import { canonicalJson, checkDepth, type JsonObject } from "../core/json.js";
import type { Mailbox, Severity } from "../core/mail.js";
import { parseTime } from "../core/time.js";
import { type AttachmentFields, type AttachmentSource, attachmentSourceOf } from "./attachments.js";
import type { EntryFields } from "./fields.js";

/** An entry's fields, with those that only files have. */
export interface DraftFields extends Omit<EntryFields, "attachments"> {
  attachments?: AttachmentFields[];
  system?: string;
  subsystem?: string;
  id?: string;
  utc?: string;
}

export interface Draft extends Omit<Headers, "from">, Sources {
  /** Unset for the owner. */
  from?: Mailbox;
  context: JsonObject;
  attachments: AttachmentSource[];
  log?: "attachment" | "inline";
  logContent?: string;
  /** `system`, `subsystem` and `unique_by`: they only tell digests apart. */
  labels: [string, string, string];
  /** Unset unless the context has a `+key`. */
  digest?: { seconds?: number; cron?: string };
  sendAt?: number;
  notify: string[];
  severity?: Severity;
  idempotencyKey?: string;
  /** The nested format's `id` and `utc`. */
  producerId?: string;
  writtenAt?: number;
}

const LONGEST_SUBJECT = 2000;
const MOST_REFERENCES = 1000;
const MOST_ATTACHMENTS = 1000;

export function toDraft(fields: DraftFields, settings: Settings, warnings: string[]): Draft {
  const mailboxes = (name: "to" | "cc" | "bcc" | "reply_to" | "notify_error") => {
    const list = (fields[name] ?? []).flatMap((text) => parseMailboxes(text, name));
    checkCount(list.length, settings.max_recipients, `addresses in ${name} (MAILROOM_MAX_RECIPIENTS)`);
    return list;
  };
  const [from, secondFrom] = parseMailboxes(fields.from ?? "", "from");
  if (secondFrom) throw invalid("from must be one address.");
  const parents = parseMessageIds(fields.in_reply_to ?? "", "in_reply_to");
  if (parents.length > 1) throw invalid("in_reply_to must be one Message-ID. Put the earlier ones in references.");
  const references = (fields.references ?? []).flatMap((text) => parseMessageIds(text, "references"));
  checkCount(references.length, MOST_REFERENCES, "references");
  checkCount(fields.attachments?.length ?? 0, MOST_ATTACHMENTS, "attachments");
  checkDepth(fields.context, settings.max_json_depth);
  // A library caller's Dates and undefineds become what a file would have held.
  const context: JsonObject = JSON.parse(JSON.stringify(fields.context ?? {}));
  const log = fields.log === "none" ? undefined : fields.log;
  if (fields.log_content && !fields.log)
    warnings.push('log_content has no effect without log: "attachment" or "inline".');

  const draft: Draft = {
    from,
    to: mailboxes("to"),
    cc: mailboxes("cc"),
    bcc: mailboxes("bcc"),
    replyTo: mailboxes("reply_to"),
    subject: subjectOf(fields.subject, warnings),
    inReplyTo: parents[0],
    references,
    ...sourcesOf(fields, context, warnings),
    usage: fields.usage && readInput(usageSchema, fields.usage, { foldKeys: true, warnings }),
    context,
    attachments: (fields.attachments ?? []).map((item, index) => attachmentSourceOf(item, `attachments[${index}]`)),
    log,
    logContent: (log && fields.log_content) || undefined,
    labels: [fields.system ?? "", fields.subsystem ?? "", fields.unique_by ?? ""],
    digest: digestOf(fields, context, warnings),
    sendAt: fields.send_at?.trim() ? Math.ceil(parseTime(fields.send_at, "send_at", "refuse")) : undefined,
    notify: [...new Set(mailboxes("notify_error").map(({ address }) => address))],
    severity: fields.severity,
    idempotencyKey: fields.idempotency_key || undefined,
    producerId: fields.id || undefined,
    writtenAt: fields.utc?.trim() ? parseTime(fields.utc, "utc", "utc") : undefined,
  };
  const count = addressesOf(draft).length;
  if (count === 0) throw invalid("to is empty. Give at least one recipient.");
  checkCount(count, settings.max_recipients, "recipients (MAILROOM_MAX_RECIPIENTS)");
  return draft;
}

/** Everyone who gets the mail, each once. */
export function addressesOf({ to, cc, bcc }: Pick<Headers, "to" | "cc" | "bcc">): string[] {
  const byFold = new Map<string, string>();
  for (const { address } of [...to, ...cc, ...bcc]) {
    if (!byFold.has(address.toLowerCase())) byFold.set(address.toLowerCase(), address);
  }
  return [...byFold.values()];
}

/** Equal for drafts that ask for the same thing. A path attachment counts by its path, so a replay needs no file. */
export function fingerprintOf(draft: Partial<Draft>): string {
  const attachments = draft.attachments?.map((item) =>
    "content" in item ? { ...item, content: sha256(item.content) } : item,
  );
  return sha256(canonicalJson({ ...draft, attachments }));
}

function subjectOf(subject: string, warnings: string[]): string {
  checkCount(subject.length, LONGEST_SUBJECT, "characters in the subject");
  const line = stripVTControlCharacters(subject)
    .replace(/[\p{Cc}\u2028\u2029]+/gu, " ")
    .trim();
  if (/[\r\n]/.test(subject.trim())) warnings.push("A line break in the subject became a space.");
  if (!line) warnings.push("The subject is empty.");
  return line;
}

function sourcesOf(fields: DraftFields, context: JsonObject, warnings: string[]): Sources {
  const markdown = fields.markdown || undefined;
  const html = fields.html || undefined;
  let template = fields.template?.trim() || undefined;
  if ([markdown, html, template].filter(Boolean).length > 1)
    throw invalid("Give only one of markdown, html and template.");
  if (!template && isDigestContext(context)) {
    if (fields.body || markdown || html || !Object.hasOwn(context, "+items")) {
      throw invalid('A context with a +key needs a template to show it. Set template to "digest" and use "+items".');
    }
    template = "digest";
  }
  if (!template && Object.keys(context).length > 0) warnings.push("context has no effect without a template.");
  if (fields.body === undefined && !markdown && !html && !template && !fields.attachments?.length) {
    throw invalid("The mail has no content. Give body, markdown, html or template.");
  }
  return { body: fields.body || undefined, markdown, html, template };
}

function digestOf(fields: DraftFields, context: JsonObject, warnings: string[]): Draft["digest"] {
  const [seconds, cron] = [fields.digest_seconds, fields.digest_cron?.trim() || undefined];
  if (seconds !== undefined && cron) throw invalid("Give only one of digest_seconds and digest_cron.");
  if (isDigestContext(context)) {
    new DigestContext().add(context);
    return { seconds, cron };
  }
  if (seconds !== undefined || cron) {
    warnings.push('This is no digest, so it does not wait: no key in its context starts with "+".');
  }
  return undefined;
}

function checkCount(count: number, limit: number, what: string): void {
  if (count > limit)
    throw new MailroomError("too_large", `The entry has ${count} ${what}, over the limit of ${limit}. Give fewer.`);
}

function invalid(message: string): MailroomError {
  return new MailroomError("invalid_argument", message);
}
