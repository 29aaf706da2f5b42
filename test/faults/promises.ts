// Holds the ledger against what the server saw. Each function gives the breaches of one promise, as sentences.
import { goesUnanswered } from "./witness.js";

/** One row for each planned recipient: its entry, the status that the ledger gives it, and what arrived for it. */
export function recipientRows(mails, entries, received) {
  return mails.flatMap(({ fields }) => {
    const entry = entries.find(({ subject }) => subject === fields.subject);
    const copies = received.filter(({ from }) => from === fields.from);
    return fields.to.map((address) => ({
      label: `${fields.subject} to ${address}`,
      address,
      fields,
      entry,
      status: entry?.recipients.find((recipient) => recipient.address === address)?.status,
      arrivals: copies.filter(({ to }) => to.includes(address)),
    }));
  });
}

const labelled = (rows) => rows.map(({ label, status, entry }) => `${label} is ${status} in a ${entry?.status} mail`);

export function missingFromLedger(rows, acknowledged) {
  const isMissing = ({ fields, entry, status }) =>
    acknowledged.has(fields.subject) && (!status || (acknowledged.get(fields.subject) ?? entry.id) !== entry.id);
  return labelled(rows.filter(isMissing));
}

export function admittedTwice(entries) {
  const subjects = entries.map(({ subject }) => subject);
  return subjects.filter((subject, index) => subjects.indexOf(subject) !== index);
}

export function arrivedTwice(rows) {
  return labelled(rows.filter(({ arrivals }) => arrivals.length > 1));
}

export function sentButAbsent(rows) {
  return labelled(
    rows.filter(({ status, entry, arrivals }) => [status, entry?.status].includes("sent") && arrivals.length === 0),
  );
}

export function arrivedUnreported(rows) {
  const isReported = ({ status, entry }) =>
    ["sent", "uncertain"].includes(status) && ["sent", "partial", "uncertain"].includes(entry.status);
  return labelled(rows.filter((row) => row.arrivals.length > 0 && !isReported(row)));
}

export function arrivedAltered(rows) {
  const contentsOf = (attachments = []) =>
    attachments.map(({ content }) => (typeof content === "string" ? content : Buffer.from(content).toString("base64")));
  const isIntact = ({ fields, entry }, { parsed }) =>
    parsed.messageId === entry?.message_id &&
    parsed.text.trim() === fields.body &&
    contentsOf(parsed.attachments).join() === contentsOf(fields.attachments).join();
  return labelled(rows.filter((row) => row.arrivals.some((arrival) => !isIntact(row, arrival))));
}

/** Giving up on everything would keep the other promises. Only a 5xx reply may end a recipient's mail. */
export function givenUpWithoutCause(rows) {
  const wasRefused = ({ address, fields }) => address.startsWith("refuse") || fields.to.some((to) => /^spam/.test(to));
  const isExcused = (row) => ["sent", "uncertain"].includes(row.status) || (row.status === "failed" && wasRefused(row));
  return labelled(rows.filter((row) => row.entry && !isExcused(row)));
}

/** The uncertain mails that the server's silence does not explain, by the connection that carried each. */
export function doubtsByConnection(rows, witness) {
  const doubts = new Map();
  for (const { status, arrivals, fields, address } of rows) {
    if (status !== "uncertain" || arrivals.some(({ to }) => to.some(goesUnanswered))) continue;
    const connection = witness.lastTransaction(fields.from, address)?.connection;
    doubts.set(connection, new Set(doubts.get(connection)).add(fields.subject));
  }
  return doubts;
}

export function needlessDoubts(doubts, kills) {
  const cutByKills = new Set(kills.flatMap(({ connections }) => connections));
  return [...doubts].flatMap(([connection, subjects]) => {
    if (!cutByKills.has(connection)) return `${[...subjects]}: uncertain, though no kill cut the connection`;
    return subjects.size > 1 ? `${[...subjects]}: all uncertain, from one connection` : [];
  });
}

export function withoutOneTrueReceipt(entries, receipts) {
  return entries.flatMap(({ id, subject, status }) => {
    const found = receipts.filter(({ entry_id }) => entry_id === id).map((one) => `${one.folder}/ ${one.status}`);
    const folder = status === "sent" || status === "partial" ? "sent" : "failed";
    return found.join() === `${folder}/ ${status}` ? [] : `${subject} is ${status}, with the receipts [${found}]`;
  });
}
