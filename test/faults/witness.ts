// The misbehaving SMTP server, with its own record of which process sent what over which connection.
import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { startSmtp } from "../support/smtp.js";

/** A process names itself by its password. `events` tells of each "data" that is kept and not yet answered. */
export async function startWitness(mails) {
  const events = new EventEmitter();
  const open = new Map();
  const transactions = [];
  let outage = false;
  const smtp = await startSmtp({
    onAuth({ password }, session, done) {
      open.set(session.id, password);
      done(null, { user: password });
    },
    onClose: (session) => outage || open.delete(session.id),
    onMailFrom({ address }, session, done) {
      // The envelope gains its accepted recipients as the transaction goes on.
      transactions.push({ from: address, connection: session.id, envelope: session.envelope });
      done();
    },
    hooks: {
      async onData({ from, to, user }) {
        if (!to.some(goesUnanswered)) events.emit("data", user);
        await sleep(mails.find(({ fields }) => fields.from === from).replyMs);
      },
    },
  });
  return {
    ...smtp,
    events,
    /** A connection that closes while the ledger is away may leave a result unrecorded, so it still counts as open. */
    async during(ledgerAway) {
      outage = true;
      await ledgerAway();
      outage = false;
    },
    connectionsOf: (name) => [...open].filter(([, owner]) => owner === name).map(([connection]) => connection),
    /** The last transaction in which this recipient of this mail was accepted. */
    lastTransaction: (from, address) =>
      transactions.findLast((one) => one.from === from && one.envelope.rcptTo.some((to) => to.address === address)),
  };
}

export function goesUnanswered(address) {
  return /^(silent|hangup)/.test(address);
}
