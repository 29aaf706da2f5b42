// The second half of admission: the rows of an entry, all in one transaction.
import type { Headers, Letter } from "../compose/letter.js";
import { MailroomError, quote } from "../core/errors.js";
import { newId } from "../core/ids.js";
import type { Recipient } from "../core/mail.js";
import { insertSmallBlobs } from "../store/blobs.js";
import { closeDigest, DIGEST_REASON, findOpenDigest } from "../store/digests.js";
import { endEntryAlone, findEntryByKey, insertEntry, releaseKey } from "../store/entries.js";
import { recordEvent } from "../store/events.js";
import { changeMail, insertMail, queuedState } from "../store/mails.js";
import type { Db, EntryRow, MailRow } from "../store/schema.js";
import { insertMessage, linkThread } from "../store/threads.js";
import type { DigestWindow } from "./digest-window.js";
import { addressesOf, type Draft, fingerprintOf } from "./draft.js";
import { holdMs, type Outbox } from "./outbox.js";
import { isSecretHold } from "./policy.js";
import type { Origin, Prepared } from "./prepare.js";

function dedupeKeyOf(draft: Draft): string | null {
  if (draft.idempotencyKey) return `key:${draft.idempotencyKey}`;
  // The same `id` with other content is another mail, not a conflict.
  return draft.producerId ? `id:${fingerprintOf(draft)}` : null;
}

/** The entry that this draft repeats, if any. Other content under the same key is refused. */
export async function replayOf(db: Db, draft: Draft, agentId: string): Promise<EntryRow | undefined> {
  const key = dedupeKeyOf(draft);
  const earlier = key ? await findEntryByKey(db, agentId, key) : undefined;
  if (!earlier) return undefined;
  // Dropping a nested file again is how its producer retries one that reached nobody.
  if (!draft.idempotencyKey && (earlier.status === "failed" || earlier.status === "cancelled")) return undefined;
  if (earlier.fingerprint === fingerprintOf(draft)) return earlier;
  throw new MailroomError(
    "idempotency_conflict",
    `The idempotency_key ${quote(draft.idempotencyKey)} belongs to entry ${earlier.id}, which has other content. ` +
      "Use a new key for a new mail, or repeat the first call exactly.",
  );
}

/** The caller has ruled out a replay in the same transaction. */
export async function recordEntry(outbox: Outbox, tx: Db, prepared: Prepared): Promise<void> {
  const { id, origin, draft, content } = prepared;
  const now = outbox.clock.now();
  await insertSmallBlobs(tx, prepared.blobs);
  const mail =
    "letter" in content
      ? await queueMail(outbox, tx, prepared, content)
      : await joinDigest(outbox, tx, prepared, content);

  const key = dedupeKeyOf(draft);
  const spent = key && !draft.idempotencyKey && (await findEntryByKey(tx, origin.agentId, key));
  if (spent) await releaseKey(tx, spent.id);
  await insertEntry(tx, {
    id,
    agent_id: origin.agentId,
    door: origin.door,
    route: origin.route,
    mail_id: mail.id,
    status: mail.status,
    subject: draft.subject,
    warnings: JSON.stringify(prepared.warnings),
    notify: JSON.stringify(draft.notify),
    dedupe_key: key,
    fingerprint: fingerprintOf(draft),
    draft_hash: "pieceHash" in content ? content.pieceHash : null,
    blob_hashes: JSON.stringify(prepared.outline.attachments.map(({ hash }) => hash)),
    written_at: prepared.writtenAt,
    created_at: now,
  });
  const act = { actor: origin.actor, at: now };
  await recordEvent(tx, { entry_id: id }, act, "enqueued", `door: ${origin.door}`);
  if (mail.status === "held") await recordEvent(tx, { mail_id: mail.id }, act, "held", prepared.holdReason ?? "");
}

/** A file that cannot be admitted still gets an entry, so that lists and flushes tell of it. */
export async function recordRefusal(
  tx: Db,
  origin: Origin,
  about: { subject: string; notify: string[] },
  error: string,
  now: number,
): Promise<string> {
  const entry = { id: newId(now), route: origin.route, subject: about.subject, notify: JSON.stringify(about.notify) };
  await insertEntry(tx, {
    ...entry,
    agent_id: origin.agentId,
    door: origin.door,
    status: "failed",
    warnings: "[]",
    fingerprint: "",
    blob_hashes: JSON.stringify(origin.keptBlobs ?? []),
    written_at: origin.writtenAt ?? now,
    created_at: now,
  });
  await endEntryAlone(tx, entry, "failed", error, { actor: origin.actor, at: now });
  return entry.id;
}

async function queueMail(outbox: Outbox, tx: Db, prepared: Prepared, content: { frozenHash: string; letter: Letter }) {
  const now = outbox.clock.now();
  const facts = factsOf(prepared);
  const queued = queuedState({ ...facts, approved_by: null }, now, holdMs(outbox));
  const mail = { ...facts, ...queued, content_hash: content.frozenHash };
  return { id: await startMail(tx, mail, content.letter, now), status: queued.state };
}

async function joinDigest(
  outbox: Outbox,
  tx: Db,
  prepared: Prepared,
  piece: { digestKey: string; window: DigestWindow },
) {
  const now = outbox.clock.now();
  const { digestKey, window } = piece;
  const own = { due_at: window.closesAt, own_window: Number(window.own) };
  const open = await findOpenDigest(tx, digestKey);
  if (open && open.digest_size < outbox.config.settings.max_digest_entries) {
    await changeMail(tx, open.id, {
      ...(window.own && !open.own_window ? own : {}),
      digest_size: open.digest_size + 1,
      hold_reason: isSecretHold(open.hold_reason) ? open.hold_reason : (prepared.holdReason ?? open.hold_reason),
    });
    return { id: open.id, status: "pending" as const };
  }
  if (open) await closeDigest(tx, open.id);
  const digest = { ...factsOf(prepared), ...own, digest_key: digestKey, digest_size: 1 };
  const id = await startMail(
    tx,
    { ...digest, state: "collecting", reason: DIGEST_REASON },
    prepared.outline.headers,
    now,
  );
  return { id, status: "pending" as const };
}

function factsOf({ origin, draft, messageId, holdReason }: Prepared) {
  const { agentId: agent_id, route } = origin;
  return { agent_id, route, message_id: messageId, send_at: draft.sendAt ?? null, hold_reason: holdReason };
}

type NewMail = Pick<MailRow, "agent_id" | "route" | "state" | "message_id" | "due_at"> & Partial<MailRow>;

/** Inserts a mail, and its message in the thread that its References name. */
export async function startMail(
  tx: Db,
  mail: NewMail,
  letter: Headers & Partial<Letter>,
  now: number,
): Promise<number> {
  const thread_id = await linkThread(tx, [...letter.references, mail.message_id], now);
  const recipients = addressesOf(letter).map((address): Recipient => ({ address, status: "pending", response: null }));
  const mail_id = await insertMail(tx, {
    ...{ digest_size: 0, own_window: 0, warnings: "[]", attempts: 0, round_attempts: 0 },
    ...mail,
    thread_id,
    sender: letter.from.address,
    recipients: JSON.stringify(recipients),
    created_at: now,
  });
  await insertMessage(tx, {
    message_id: mail.message_id,
    thread_id,
    agent_id: mail.agent_id,
    mail_id,
    direction: "outbound",
    from_address: letter.from.address,
    to_addresses: JSON.stringify(letter.to.map(({ address }) => address)),
    cc_addresses: JSON.stringify(letter.cc.map(({ address }) => address)),
    subject: letter.subject,
    ...messageContentOf(letter),
    in_reply_to: letter.inReplyTo ?? null,
    reference_ids: JSON.stringify(letter.references),
    created_at: now,
  });
  return mail_id;
}

export function messageContentOf({ text = "", parts = [] }: Partial<Letter>) {
  return { body_text: text, attachments: JSON.stringify(parts.filter((part) => !part.cid)) };
}
