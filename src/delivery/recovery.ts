// Settles the attempts of processes that stopped renewing their leases.
import { leaseMs, type Outbox } from "../outbox/outbox.js";
import { expiredLeases, type Handover } from "../store/leases.js";
import { changeMail } from "../store/mails.js";
import type { Db, MailRow } from "../store/schema.js";
import { recordOutcome } from "./outcome.js";

// A ledger that falters all the time must not keep a dead process's mail for ever.
const MOST_REPRIEVES = 3;

export function createRecovery(outbox: Outbox): () => Promise<void> {
  const { store, self, clock, log } = outbox;
  const reprieves = new Map<string, number>();
  const attemptOf = ({ id, attempts }: MailRow) => `${id}/${attempts}`;
  const reprievesOf = (mail: MailRow) => reprieves.get(attemptOf(mail)) ?? 0;

  async function settle(tx: Db) {
    const term = leaseMs(outbox);
    const [reprieved, recovered]: [MailRow[], MailRow[]] = [[], []];
    for (const mail of await expiredLeases(tx, self, clock.now())) {
      // Nobody can renew during an outage. The holder may be alive, with the server's reply in hand.
      const renewedAt = (mail.lease_until ?? 0) - term;
      if (renewedAt <= store.lastOutage(term / 2) && reprievesOf(mail) < MOST_REPRIEVES) {
        await changeMail(tx, mail.id, { lease_until: clock.now() + term });
        reprieved.push(mail);
        continue;
      }
      const handover: Handover = JSON.parse(mail.handover ?? '{"verdicts":[]}');
      // Where the repeat is safe, nothing is gained by waiting.
      await recordOutcome(outbox, tx, mail, { ...handover, excused: Boolean(handover.repeat) }, "recovery");
      recovered.push(mail);
    }
    return { reprieved, recovered };
  }

  return async function recoverExpiredLeases() {
    const { reprieved, recovered } = await store.write(settle);
    for (const mail of reprieved) reprieves.set(attemptOf(mail), reprievesOf(mail) + 1);
    for (const { message_id, handover } of recovered) {
      log.warn(
        { message_id },
        `A process stopped while sending ${message_id}, ${handover ? "after" : "before"} the server could accept it.`,
      );
    }
    if (reprieved.length + recovered.length > 0) store.announce();
  };
}
