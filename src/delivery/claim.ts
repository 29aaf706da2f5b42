// Takes the next mail that may go, under a lease.

import { HOUR, SECOND } from "../core/clock.js";
import { causeOf, giveUpOn, OWNER, pendingAddresses } from "../core/mail.js";
import { currentSignature } from "../outbox/folder.js";
import { leaseMs, type Outbox } from "../outbox/outbox.js";
import { withSuppressions } from "../outbox/recipients.js";
import { FROZEN_REASON, findAgent } from "../store/agents.js";
import { waitingFilesOfMail } from "../store/files.js";
import { leaseMail, mailAheadInThread, nextDueMail, type Scope, waitBehind } from "../store/leases.js";
import { changeMail, finishMail, recipientsOf } from "../store/mails.js";
import type { Db, MailRow } from "../store/schema.js";
import type { Transport } from "./transports/transport.js";

export interface Claim {
  mail: MailRow;
  addresses: string[];
}

export async function firstDueMail(db: Db, transport: Transport, scopes: Scope[]): Promise<MailRow | undefined> {
  for (const scope of scopes) {
    const mail = await nextDueMail(db, transport.route, scope);
    if (mail) return mail;
  }
  return undefined;
}

/** Undefined when the mail was set aside instead, so that it is no longer due. */
export async function claimMail(
  outbox: Outbox,
  tx: Db,
  transport: Transport,
  mail: MailRow,
  onChangedFile: (path: string) => void,
): Promise<Claim | undefined> {
  const { config, clock, self } = outbox;
  const now = clock.now();

  if (await setAsideIfUnready(outbox, tx, mail, onChangedFile)) return undefined;
  if (await dropSuppressed(tx, mail, now)) return undefined;

  const repeatIsUnsafe =
    mail.repeat_via !== null && (mail.repeat_via !== transport.key || now > (mail.repeat_until ?? 0));
  if (repeatIsUnsafe && !config.settings.resend_uncertain) {
    const recipients = recipientsOf(mail).map((recipient) => giveUpOn(recipient, "failed"));
    const error =
      "The provider's reply was lost, and the attempt can no longer be repeated without risk of a duplicate.";
    await finishMail(tx, mail, { recipients, error }, now);
    return undefined;
  }

  const owed = pendingAddresses(recipientsOf(mail));
  const { free, behind } = await freeInThread(tx, mail, owed, now);
  if (behind !== undefined && (free.length === 0 || !transport.splitsRecipients)) {
    await waitBehind(tx, mail.id, behind);
    return undefined;
  }
  return { mail: await leaseMail(tx, mail, self, now, leaseMs(outbox)), addresses: free };
}

/** True when the mail has been put off, because its file has changed or its sender is frozen. */
export async function setAsideIfUnready(
  { config, clock }: Outbox,
  tx: Db,
  mail: MailRow,
  onChangedFile: (path: string) => void,
): Promise<boolean> {
  // A deletion or an edit counts from when it was made, not from when the scanner hears of it.
  const changed = (await waitingFilesOfMail(tx, mail.id)).filter(
    (file) => file.path !== null && currentSignature(config.home.outbox, file) !== file.signature,
  );
  for (const { path } of changed) onChangedFile(path ?? "");
  if (changed.length > 0) {
    await changeMail(tx, mail.id, { due_at: clock.now() + SECOND, reason: "changed: its file is being read again" });
    return true;
  }
  const frozen = mail.agent_id !== OWNER && (await findAgent(tx, mail.agent_id))?.frozen_reason;
  if (frozen) await changeMail(tx, mail.id, { due_at: clock.now() + HOUR, reason: `${FROZEN_REASON} ${frozen}` });
  return Boolean(frozen);
}

/** True when an address has been suppressed since admission. What remains of the mail is claimed next. */
async function dropSuppressed(tx: Db, mail: MailRow, now: number): Promise<boolean> {
  const before = recipientsOf(mail);
  const recipients = await withSuppressions(tx, before);
  if (pendingAddresses(recipients).length === pendingAddresses(before).length) return false;
  if (pendingAddresses(recipients).length > 0)
    await changeMail(tx, mail.id, { recipients: JSON.stringify(recipients) });
  else await finishMail(tx, mail, { recipients, error: causeOf(recipients) }, now);
  return true;
}

/** Each recipient gets a thread in its order, and one who is slow to take it delays nobody else. */
async function freeInThread(tx: Db, mail: MailRow, owed: string[], now: number) {
  let free = owed;
  let behind: number | undefined;
  for (let before = mail.id; free.length > 0; ) {
    const ahead = await mailAheadInThread(tx, mail, before, now);
    if (ahead.length === 0) break;
    for (const earlier of ahead) {
      const waiting = pendingAddresses(recipientsOf(earlier)).map((address) => address.toLowerCase());
      const rest = free.filter((address) => !waiting.includes(address.toLowerCase()));
      if (rest.length < free.length) behind ??= earlier.id;
      free = rest;
      before = earlier.id;
    }
  }
  return { free, behind };
}
