// Works out the recipients, subject and text of a reply or a forward, as a good mail client does.

import { isLocalDomain, isOwnersAccount, localAddress, resolveInbound, resolveLocal } from "../agents/addresses.js";
import { isSendable } from "../core/address.js";
import { isoTime } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { OWNER } from "../core/mail.js";
import type { DraftFields } from "../outbox/draft.js";
import { bodyOf, isUntrusted, type SeenMessage } from "../store/messages.js";
import { partsOf, type Reading, requireMessage } from "./messages.js";

type OwnReading = Reading & { viewer: string };
type Extras = Partial<
  Pick<DraftFields, "body" | "markdown" | "attachments" | "idempotency_key" | "cc" | "queue_if_limited">
>;

export interface ReplyOrder extends Extras {
  message_id: string;
  reply_all?: boolean;
}

export interface ForwardOrder extends Extras {
  message_id: string;
  to: string[];
}

const LONGEST_SUBJECT = 1900;

export async function replyFields(reading: OwnReading, { message_id, reply_all, cc = [], ...extras }: ReplyOrder) {
  const { db, config, viewer } = reading;
  const parent = await requireMessage(reading, message_id);
  const warnings: string[] = [];
  const usable = async (addresses: string[]) => {
    const kept: string[] = [];
    for (const address of addresses) {
      if (isSendable(address) && (!isLocalDomain(config, address) || (await resolveLocal(db, config, address))))
        kept.push(address);
      else if (address && warnings.length < 10)
        warnings.push(`${quote(address)} is left out: no mail can be sent to it.`);
    }
    return kept;
  };
  const [to, copied] = [JSON.parse(parent.to_addresses), JSON.parse(parent.cc_addresses)];
  // Another agent is answered here, even when its mail went out under the shared account.
  const author = parent.from_agent_id === null ? parent.from_address : localAddress(config, parent.from_agent_id);
  // Answering one's own mail means writing to its recipients again.
  const isOwn = parent.from_agent_id === viewer;
  let first = await usable(isOwn ? to : JSON.parse(parent.reply_to_addresses));
  if (first.length === 0 && !isOwn) first = await usable([author]);
  if (first.length === 0) {
    throw new MailroomError(
      "invalid_argument",
      `That mail names nobody to reply to. Use email_enqueue with to and in_reply_to. ${warnings.join(" ")}`.trim(),
    );
  }

  const taken = new Set(first.map((address) => address.toLowerCase()));
  const others = reply_all ? await usable(await withoutOwn(reading, parent, [...to, ...copied])) : [];
  const rest = others.filter((address) => !taken.has(address.toLowerCase()) && taken.add(address.toLowerCase()));
  const subject = prefixed(parent, "Re", /^(re|aw|sv)(\[\d+\])?\s*:/i);
  return { fields: { ...extras, to: first, cc: [...rest, ...cc], subject, in_reply_to: parent.message_id }, warnings };
}

async function withoutOwn(
  { db, config, viewer }: OwnReading,
  parent: SeenMessage,
  addresses: string[],
): Promise<string[]> {
  const whose = await Promise.all(addresses.map((address) => resolveInbound(db, config, address)));
  const ids = whose.map((found) => (found && "agentId" in found ? found.agentId : undefined));
  // Outside mail that names this agent nowhere has reached it through the account, which is then its own address.
  const viaAccount = parent.from_agent_id === null && !ids.includes(viewer);
  return addresses.filter(
    (address, index) =>
      ids[index] !== viewer && !(viaAccount && ids[index] === OWNER && isOwnersAccount(config, address)),
  );
}

/** A forward starts a thread of its own, so that its recipient gets this message and not the history round it. */
export async function forwardFields(
  reading: OwnReading,
  { message_id, body, attachments = [], ...extras }: ForwardOrder,
) {
  const original = await requireMessage(reading, message_id);
  const { body_text, full_text } = await bodyOf(reading.db, original.seq);
  const headers = [
    ["From", original.from_name ? `${original.from_name} <${original.from_address}>` : original.from_address],
    ["Date", isoTime(original.sent_at)],
    ["Subject", original.subject],
    ["To", JSON.parse(original.to_addresses).join(", ")],
    ["Cc", JSON.parse(original.cc_addresses).join(", ")],
  ].flatMap(([name, value]) => (value ? `${name}: ${value}` : []));
  const parts = partsOf(original);
  const fields: DraftFields = {
    ...extras,
    subject: prefixed(original, "Fwd", /^fwd?\s*:/i),
    body: [body?.trim(), `---------- Forwarded message ----------\n${headers.join("\n")}`, full_text ?? body_text]
      .filter(Boolean)
      .join("\n\n"),
    attachments: [
      ...parts.map(({ filename, contentType, hash }) => ({ filename, content_type: contentType, sha256: hash })),
      ...attachments,
    ],
  };
  return { fields, keptBlobs: parts.map(({ hash }) => hash), relaysOutside: isUntrusted(original) };
}

function prefixed({ subject }: SeenMessage, prefix: string, already: RegExp): string {
  return (already.test(subject) ? subject : `${prefix}: ${subject}`).slice(0, LONGEST_SUBJECT);
}
