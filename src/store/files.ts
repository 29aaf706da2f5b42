// The ledger's knowledge of the files that wait in the outbox.

import type { Updateable } from "kysely";
import { isWaiting } from "../core/mail.js";
import { inBatches } from "../core/waiting.js";
import { IDS_PER_QUERY } from "./entries.js";
import type { Db, FileRow, Tables } from "./schema.js";

/** Mail between agents is delivered in the transaction that admits it, so its file is finished from the start. */
export async function insertFile(tx: Db, file: FileRow, now: number): Promise<void> {
  const entry = await tx
    .selectFrom("entries")
    .select("status")
    .where("id", "=", file.entry_id)
    .executeTakeFirstOrThrow();
  await tx
    .insertInto("outbox_files")
    .values({ ...file, close_at: isWaiting(entry.status) ? file.close_at : now })
    .execute();
}

export async function changeFile(tx: Db, token: string, change: Updateable<Tables["outbox_files"]>): Promise<void> {
  await tx.updateTable("outbox_files").set(change).where("token", "=", token).execute();
}

export async function forgetFile(tx: Db, token: string): Promise<void> {
  await tx.deleteFrom("outbox_files").where("token", "=", token).execute();
}

export function findFile(db: Db, by: "path" | "token" | "signature", value: string): Promise<FileRow | undefined> {
  return db.selectFrom("outbox_files").selectAll().where(by, "=", value).limit(1).executeTakeFirst();
}

export type KnownFile = Pick<FileRow, "token" | "signature" | "close_at">;

/** By path: the files at these paths, or all of them. */
export async function knownFiles(db: Db, paths?: string[]): Promise<Map<string, KnownFile>> {
  const all = db.selectFrom("outbox_files").select(["path", "token", "signature", "close_at"]);
  const queries = paths ? [...inBatches(paths, IDS_PER_QUERY)].map((batch) => all.where("path", "in", batch)) : [all];
  const files = new Map<string, KnownFile>();
  for (const query of queries) {
    for (const file of await query.execute()) if (file.path !== null) files.set(file.path, file);
  }
  return files;
}

export function waitingFilesOfMail(db: Db, mailId: number): Promise<FileRow[]> {
  return db
    .selectFrom("outbox_files")
    .selectAll()
    .where("entry_id", "in", db.selectFrom("entries").select("id").where("mail_id", "=", mailId))
    .where("close_at", "is", null)
    .execute();
}

/** Only one process at a time may move a finished file: a second could take a new file of the same name. */
export function claimFinishedFiles(tx: Db, now: number, leaseMs: number): Promise<FileRow[]> {
  return tx
    .updateTable("outbox_files")
    .set({ close_at: now + leaseMs })
    .where("token", "in", tx.selectFrom("outbox_files").select("token").where("close_at", "<=", now).limit(64))
    .returningAll()
    .execute();
}

/** Whether any of these entries, or any at all, has a finished file that is not put away yet. */
export async function hasFinishedFiles(db: Db, entryIds?: string[]): Promise<boolean> {
  const all = db.selectFrom("outbox_files").select("token").where("close_at", "is not", null).limit(1);
  const batches = entryIds && [...inBatches(entryIds, IDS_PER_QUERY)];
  for (const query of batches?.map((batch) => all.where("entry_id", "in", batch)) ?? [all]) {
    if (await query.executeTakeFirst()) return true;
  }
  return false;
}
