// The operator's changes to the suppression list.
import { parseMailboxes } from "../core/address.js";
import { isoTime } from "../core/clock.js";
import { MailroomError } from "../core/errors.js";
import { listSuppressions, suppress, unsuppress } from "../store/suppressions.js";
import type { Outbox } from "./outbox.js";

export async function listSuppressed({ store }: Outbox) {
  return (await listSuppressions(store.db)).map((row) => ({ ...row, created_at: isoTime(row.created_at) }));
}

export async function suppressAddress({ store, clock }: Outbox, given: string, reason?: string): Promise<string> {
  const address = oneAddress(given);
  await store.write((tx) => suppress(tx, address, reason?.slice(0, 200) || "the operator added it.", clock.now()));
  return address;
}

export async function unsuppressAddress({ store }: Outbox, given: string): Promise<string> {
  const address = oneAddress(given);
  if (await store.write((tx) => unsuppress(tx, address))) return address;
  throw new MailroomError("not_found", `${address} is not suppressed.`);
}

function oneAddress(text: string): string {
  const [mailbox, second] = parseMailboxes(text, "address");
  if (!mailbox || second) throw new MailroomError("invalid_argument", "Give one address.");
  return mailbox.address.toLowerCase();
}
