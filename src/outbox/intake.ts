// Decides what a new, edited or deleted file in the outbox means, and records it.

import type { BigIntStats } from "node:fs";
import { basename, join } from "node:path";
import type { Settings } from "../config/schema.js";
import { parseMailboxes } from "../core/address.js";
import { MEGABYTE } from "../core/bytes.js";
import { readWhole } from "../core/durable.js";
import { MailroomError, toMailroomError } from "../core/errors.js";
import { newId, sha256 } from "../core/ids.js";
import type { JsonObject } from "../core/json.js";
import { isUndelivered, OWNER } from "../core/mail.js";
import { writeLargeBlobs } from "../store/blobs.js";
import { findEntry, releaseKey } from "../store/entries.js";
import { recordEvent } from "../store/events.js";
import { changeFile, findFile, insertFile } from "../store/files.js";
import type { Db, FileRow } from "../store/schema.js";
import { withdrawEntry } from "./cancel.js";
import { type Draft, fingerprintOf, toDraft } from "./draft.js";
import { currentSignature, graceLeft, signatureOf, statIfPresent } from "./folder.js";
import { fieldsOf, meaningOfJson, parseEntryFile, restingStatusOf, valueAt } from "./formats.js";
import { checkReplyCap } from "./lineage.js";
import type { Outbox } from "./outbox.js";
import { type Origin, type Prepared, prepareEntry } from "./prepare.js";
import { recordEntry, recordRefusal, replayOf } from "./record.js";

export interface Sighting {
  /** Relative to the outbox. */
  path: string;
  stats: BigIntStats;
}

export interface Finding {
  /** The entry that the file became or repeats. */
  entryId?: string;
  /** Why the file is left alone until it changes. */
  resting?: string;
  /** Look again after this long. */
  againMs?: number;
  /** It does not parse yet, and may still be being written. */
  unfinished?: boolean;
  /** It or its row changed while it was read, or its name is still `heldBy` an entry whose receipt is unfinished. */
  busy?: { heldBy?: string };
  refusal?: string;
  warnings?: string[];
  /** Why it could not be read or recorded. It stays where it is. */
  fault?: string;
}

/** Reading and composing are done. What is left is quick, so that files are recorded in their order. */
export interface Recording {
  (tx: Db): Promise<Finding>;
  /** The content, attachments included, that it keeps in memory until it has run. */
  heldBytes?: number;
}

export function createdAt({ birthtimeNs, mtimeNs }: BigIntStats): number {
  // A copy keeps the older modification time, and some file systems have no birth time.
  return Number((birthtimeNs > 0n && birthtimeNs < mtimeNs ? birthtimeNs : mtimeNs) / 1000n) / 1000;
}

export function fileTooLarge({ max_request_mb }: Settings): MailroomError {
  const message = `The entry file is over the limit of ${max_request_mb} MB (MAILROOM_MAX_REQUEST_MB). Attach by path instead.`;
  return new MailroomError("too_large", message);
}

export async function examineFile(outbox: Outbox, { path, stats }: Sighting): Promise<Recording | Finding> {
  const { config, store, clock } = outbox;
  const folder = config.home.outbox;
  const signature = signatureOf(stats) ?? "";
  const known = await findFile(store.db, "path", path);
  if (known && known.close_at !== null) return { againMs: 100, busy: { heldBy: known.entry_id } };
  if (known?.signature === signature) return {};
  const bytes =
    stats.size > config.settings.max_request_mb * MEGABYTE
      ? undefined
      : await readWhole(join(folder, path), stats.size);
  const file = {
    path,
    name: basename(path),
    signature,
    hash: bytes ? sha256(bytes) : "",
    meaning: null as string | null,
  };

  // Between this look and the commit, the producer or another process may have moved on.
  const whileUnchanged =
    (record: Recording): Recording =>
    async (tx) => {
      const current = await findFile(tx, "path", path);
      const same =
        current?.token === known?.token && current?.close_at === known?.close_at && current?.hash === known?.hash;
      return same && signatureOf(statIfPresent(join(folder, path))) === signature
        ? record(tx)
        : { againMs: 20, busy: {} };
    };
  const follow = (row: FileRow) =>
    whileUnchanged(async (tx) => {
      await changeFile(tx, row.token, {
        ...file,
        meaning: file.meaning ?? row.meaning,
        name: row.path === path ? row.name : file.name,
      });
      return {};
    });
  const former = known ?? (await findFile(store.db, "signature", signature));
  if (former?.hash === file.hash && (known || currentSignature(folder, former) === undefined)) return follow(former);

  const earlier = known && (await findEntry(store.db, known.entry_id));
  if (earlier && !config.routes.includes(earlier.route))
    return { resting: "its mail is for a real transport, and this process has none" };
  const warnings: string[] = [];
  let json: JsonObject | undefined;
  let draft: Draft | undefined;
  let result: Prepared | MailroomError;
  const origin: Origin = {
    door: "file",
    agentId: OWNER,
    actor: `the file ${path}`,
    route: earlier?.route ?? config.route,
    writtenAt: createdAt(stats),
    keptBlobs: earlier && JSON.parse(earlier.blob_hashes),
  };
  try {
    if (!bytes) throw fileTooLarge(config.settings);
    json = parseEntryFile(bytes, config.settings, warnings);
    file.meaning = meaningOfJson(json);
    if (known?.meaning === file.meaning) return follow(known);
    const status = restingStatusOf(json);
    if (status !== undefined) {
      const resting = { resting: `its status is "${status.slice(0, 40)}", not "pending"` };
      if (!known) return resting;
      return whileUnchanged((tx) => detach(outbox, tx, known, "Its file's status was changed.").then(() => resting));
    }
    draft = toDraft(fieldsOf(json, config.settings, warnings), config.settings, warnings);
    if (known && earlier?.fingerprint === fingerprintOf(draft)) return follow(known);
    result = await prepareEntry(outbox, draft, origin, warnings);
    await writeLargeBlobs(store, result.blobs);
  } catch (error) {
    result = toMailroomError(error);
    // A full disk is no fault of the file's.
    if (result.retryable) throw result;
    if (!json && graceLeft(stats) > 0) return { againMs: graceLeft(stats) + 10, unfinished: true };
  }

  const recording = whileUnchanged(async (tx) => {
    const now = clock.now();
    if (known) await detach(outbox, tx, known, "Replaced by an edit of its file.");
    const track = (entry_id: string, role: FileRow["role"], close_at: number | null) =>
      insertFile(tx, { ...file, token: newId(now), entry_id, role, close_at }, now);
    const outcome = await judgeInLedger(outbox, tx, draft, result);
    if (outcome instanceof MailroomError) {
      const refusal = config.secrets.redact([outcome.message, ...warnings].join(" "));
      const entryId = await recordRefusal(tx, origin, salvage(json, path, config.settings), refusal, now);
      await track(entryId, "dropped", now);
      return { entryId, refusal };
    }
    if ("seq" in outcome) {
      await track(outcome.id, "duplicate", now);
      await recordEvent(tx, { entry_id: outcome.id }, { actor: origin.actor, at: now }, "repeated", "not sent again");
      return isUndelivered(outcome.status) ? { entryId: outcome.id } : {};
    }
    await recordEntry(outbox, tx, outcome);
    await track(outcome.id, "dropped", null);
    return { entryId: outcome.id, warnings: outcome.warnings };
  });
  const held = result instanceof MailroomError ? [] : [...result.blobs.values()];
  return Object.assign(recording, { heldBytes: held.reduce((sum, { length }) => sum + length, 0) });
}

/** The checks that hold only inside the transaction: an earlier entry that this repeats, or a refusal. */
async function judgeInLedger(outbox: Outbox, tx: Db, draft: Draft | undefined, result: Prepared | MailroomError) {
  try {
    const replay = draft && (await replayOf(tx, draft, { agentId: OWNER, route: outbox.config.route }));
    if (replay || result instanceof MailroomError) return replay ?? result;
    await checkReplyCap(outbox, tx, result);
    return result;
  } catch (error) {
    if (error instanceof MailroomError) return error;
    throw error;
  }
}

export function examineAbsence(outbox: Outbox, path: string): Recording {
  return async (tx) => {
    const file = await findFile(tx, "path", path);
    if (file?.close_at === null && currentSignature(outbox.config.home.outbox, file) === undefined) {
      await detach(outbox, tx, file, "Its file was deleted from the outbox.");
    }
    return {};
  };
}

/** Parts an entry from its file, and cancels it unless it is too late for that. */
async function detach(outbox: Outbox, tx: Db, file: FileRow, cause: string): Promise<void> {
  const act = { actor: `the file ${file.path}`, at: outbox.clock.now() };
  await changeFile(tx, file.token, { path: null });
  const entry = await findEntry(tx, file.entry_id);
  if (!entry) return;
  const obstacle = await withdrawEntry(tx, entry, cause, act);
  if (obstacle)
    await recordEvent(tx, { entry_id: entry.id }, act, "kept", `${cause} It was not cancelled: ${obstacle}.`);
  // The file's next version may well carry the same idempotency_key.
  else if (file.role === "dropped" || statIfPresent(join(outbox.config.home.outbox, file.path ?? "")))
    await releaseKey(tx, entry.id);
}

/** What can still be read from a file that is refused. */
function salvage(
  json: JsonObject | undefined,
  path: string,
  settings: Settings,
): { subject: string; notify: string[] } {
  const subject = valueAt(json, "subject") ?? valueAt(valueAt(json, "email"), "subject");
  const notify = [valueAt(json, "notify_error")].flat().flatMap((text) => {
    try {
      return typeof text === "string" ? parseMailboxes(text, "notify_error").map(({ address }) => address) : [];
    } catch {
      return [];
    }
  });
  return {
    subject: typeof subject === "string" ? subject.slice(0, 300) : `(${path})`,
    notify: [...new Set(notify)].slice(0, settings.max_recipients),
  };
}
