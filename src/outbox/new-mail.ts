// Inserts a mail, with its message in its thread and in its sender's mailbox.
import { localAddress } from "../agents/addresses.js";
import type { Headers, Letter } from "../compose/letter.js";
import { isOutside, type Mailbox, OWNER, type Part } from "../core/mail.js";
import { joinCircle, putInSent } from "../store/mailboxes.js";
import { insertMail, recipientsOf } from "../store/mails.js";
import { insertMessage, RELAYED } from "../store/messages.js";
import type { Db, MailRow } from "../store/schema.js";
import { linkThread, startThread } from "../store/threads.js";
import type { Lineage } from "./lineage.js";
import type { Outbox } from "./outbox.js";

type NewMail = Pick<MailRow, "agent_id" | "route" | "onward" | "state" | "message_id" | "recipients" | "due_at"> &
  Partial<MailRow>;

export async function startMail(
  { config, clock }: Outbox,
  tx: Db,
  mail: NewMail,
  letter: Headers & Partial<Letter>,
  lineage: Lineage,
): Promise<number> {
  const now = clock.now();
  const { agent_id, message_id } = mail;
  const thread_id = await (lineage.links.length > 0
    ? linkThread(tx, [...lineage.links, message_id], now)
    : startThread(tx, message_id, now));
  const blank = { digest_size: 0, own_window: 0, warnings: "[]", attempts: 0, round_attempts: 0 };
  const mail_id = await insertMail(tx, { ...blank, ...mail, thread_id, sender: letter.from.address, created_at: now });

  const addresses = (mailboxes: Mailbox[]) => JSON.stringify(mailboxes.map(({ address }) => address));
  const circle = lineage.circle ?? message_id;
  const message = {
    message_id,
    header_id: message_id,
    thread_id,
    from_agent_id: agent_id,
    mail_id,
    source: lineage.relaysOutside ? RELAYED : "outbox",
    circle,
    shared: 0,
    internal: Number(!recipientsOf(mail).some(isOutside)),
    answers: lineage.answers,
    sender_verified: 1,
    automated: Number(letter.autoSubmitted !== undefined),
    // An agent that borrows the owner's account is still itself to the other agents.
    from_address: agent_id === OWNER ? letter.from.address : localAddress(config, agent_id),
    from_name: letter.from.name === agent_id ? "" : letter.from.name,
    to_addresses: addresses(letter.to),
    cc_addresses: addresses(letter.cc),
    reply_to_addresses: addresses(letter.replyTo),
    subject: letter.subject,
    body_text: letter.text ?? "",
    warnings: "[]",
    in_reply_to: letter.inReplyTo ?? null,
    reference_ids: JSON.stringify(letter.references),
    sent_at: now,
    created_at: now,
  };
  await putInSent(tx, agent_id, await insertMessage(tx, message, attachmentsOf(letter)), now);
  await joinCircle(tx, circle, agent_id);
  return mail_id;
}

/** A template's own images are no attachments to a reader. */
export function attachmentsOf({ parts = [] }: Partial<Letter>): Part[] {
  return parts.filter((part) => !part.cid);
}
