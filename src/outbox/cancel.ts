// Takes a waiting entry back.
import { MailroomError, quote } from "../core/errors.js";
import { isWaiting } from "../core/mail.js";
import { unfreezeDigest } from "../store/digests.js";
import { endEntryAlone, findEntry } from "../store/entries.js";
import type { Act } from "../store/events.js";
import { abandonMail, getMail, recipientsOf } from "../store/mails.js";
import type { Db, EntryRow } from "../store/schema.js";
import type { Outbox } from "./outbox.js";
import { checkWritable } from "./policy.js";

/** With `agentId`, another's entry reads as one that does not exist. */
export async function requireEntry(db: Db, id: string, agentId?: string): Promise<EntryRow> {
  const entry = await findEntry(db, id.trim());
  if (entry && (agentId === undefined || entry.agent_id === agentId)) return entry;
  throw new MailroomError(
    "not_found",
    `No entry has the id ${quote(id)}. Take the id from email_enqueue or outbox_list.`,
  );
}

/** Gives undefined once the entry is cancelled, or else why it cannot be. */
export async function withdrawEntry(tx: Db, entry: EntryRow, cause: string, act: Act): Promise<string | undefined> {
  if (!isWaiting(entry.status) || entry.mail_id === null) return `it is already ${entry.status}`;
  if (entry.status === "sending") return "it is being sent at this moment";
  const mail = await getMail(tx, entry.mail_id);
  if (mail.digest_size <= 1) {
    await abandonMail(tx, mail, "cancelled", cause, act);
    return undefined;
  }
  const mayHaveIt = recipientsOf(mail).some(
    ({ status, inDoubt }) => inDoubt || status === "sent" || status === "uncertain",
  );
  if (mayHaveIt) return "its digest has already gone to some recipients, so it cannot change";
  await endEntryAlone(tx, entry, "cancelled", cause, act);
  await unfreezeDigest(tx, mail, act.at);
  return undefined;
}

/** Cancelling twice is no error. */
export async function cancelEntry(outbox: Outbox, id: string, actor: string): Promise<void> {
  checkWritable(outbox.config);
  await outbox.store.write(async (tx) => {
    const entry = await requireEntry(tx, id);
    if (entry.status === "cancelled") return;
    const obstacle = await withdrawEntry(tx, entry, `Cancelled by ${actor}.`, { actor, at: outbox.clock.now() });
    if (!obstacle) return;
    throw new MailroomError("invalid_state", `Entry ${entry.id} cannot be cancelled: ${obstacle}.`, {
      retryable: entry.status === "sending",
    });
  });
  outbox.store.announce();
}
