// Queues one copy of sent mail for the account's Sent folder.
import type { Config } from "../../config/config.js";
import { type ImapAccount, imapOf } from "../../config/imap.js";
import { milliseconds } from "../../core/clock.js";
import { MailroomError } from "../../core/errors.js";
import type { Db } from "../../store/schema.js";
import { saveSentCopy } from "../../store/sources.js";

const accounts = new WeakMap<Config, ImapAccount | MailroomError | undefined>();

/** The settings are read once. Bad ones are given rather than thrown, since sending goes on without them. */
export function imapAccountOf(config: Config): ImapAccount | MailroomError | undefined {
  try {
    if (!accounts.has(config)) accounts.set(config, imapOf(config));
  } catch (error) {
    if (!(error instanceof MailroomError)) throw error;
    accounts.set(config, error);
  }
  return accounts.get(config);
}

/** Called in the transaction that records a mail's first acceptance by an outside server. */
export async function queueSentCopy(tx: Db, config: Config, mailId: number, now: number): Promise<void> {
  const account = imapAccountOf(config);
  if (config.relay?.kind !== "smtp" || account instanceof MailroomError || !account?.filesSent) return;
  const due_at = now + milliseconds(config.settings.imap_file_sent_seconds);
  await saveSentCopy(tx, { mail_id: mailId, account: account.id, due_at, tries: 0, problem: null });
}
