// Works out the recipients, subject and text of a reply or a forward, as a good mail client does.
import { isOwnersAccount, localAddress } from "../agents/addresses.js";
import { isoTime } from "../core/clock.js";
import { MailroomError } from "../core/errors.js";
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

export async function replyFields(
  reading: OwnReading,
  { message_id, reply_all, cc = [], ...extras }: ReplyOrder,
): Promise<DraftFields> {
  const { config, viewer } = reading;
  const parent = await requireMessage(reading, message_id);
  const [to, copied, replyTo] = [parent.to_addresses, parent.cc_addresses, parent.reply_to_addresses].map(
    (json): string[] => JSON.parse(json),
  );
  const isOwn = parent.from_agent_id === viewer;
  // Another agent is answered here, even when its mail went out under the shared account.
  const author = parent.from_agent_id === null ? parent.from_address : localAddress(config, parent.from_agent_id);
  // Answering one's own mail means writing to its recipients again.
  const first = (isOwn ? to : replyTo?.length ? replyTo : [author])?.filter(Boolean) ?? [];
  if (first.length === 0)
    throw new MailroomError("invalid_argument", "That mail names nobody to reply to. Use email_enqueue with to.");

  const taken = new Set([...first, localAddress(config, viewer)].map((address) => address.toLowerCase()));
  // Mail from outside to the account reached this agent, so the account is this agent's own address in it.
  const isMine = (address: string) => parent.from_agent_id === null && isOwnersAccount(config, address);
  const others = reply_all ? [...(to ?? []), ...(copied ?? [])] : [];
  const rest = others.filter(
    (address) => !isMine(address) && !taken.has(address.toLowerCase()) && taken.add(address.toLowerCase()),
  );
  return {
    ...extras,
    to: first,
    cc: [...rest, ...cc],
    subject: prefixed(parent, "Re", /^(re|aw|sv)(\[\d+\])?\s*:/i),
    in_reply_to: parent.message_id,
  };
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
