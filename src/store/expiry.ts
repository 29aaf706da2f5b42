// What retention may delete from the ledger, and the deleting of it.
import { type Expression, sql } from "kysely";
import type { Status } from "../core/mail.js";
import { traitsOf } from "./engine.js";
import { IDS_PER_QUERY } from "./entries.js";
import type { Db } from "./schema.js";
import { forgetWords } from "./words.js";

/** Not waiting, held or uncertain: nobody has anything left to decide. */
const SETTLED: Status[] = ["sent", "captured", "partial", "failed", "cancelled"];

/** Threads with no message since `cutoff`, in the order of their ids. */
export async function quietThreads(db: Db, cutoff: number, after: string, limit: number): Promise<string[]> {
  const rows = await db
    .selectFrom("messages")
    .select("thread_id")
    .where("thread_id", ">", after)
    .groupBy("thread_id")
    .having((row) => row.fn.max("created_at"), "<", cutoff)
    .orderBy("thread_id")
    .limit(limit)
    .execute();
  return rows.map(({ thread_id }) => thread_id);
}

/**
 * The files that are not put away yet, but for those that another node has left for so long. Their rows stay, since
 * without them that node would take the files for new mail if it returned.
 */
function filesInUse(db: Db, cutoff: number) {
  return db
    .selectFrom("outbox_files")
    .select("entry_id")
    .where((row) =>
      row.or([row("node", "=", traitsOf(db).node), row("close_at", "is", null), row("close_at", ">=", cutoff)]),
    );
}

/** Entries whose file is not put away yet, or whose failure is still to be told. */
function entriesInUse(db: Db, cutoff: number) {
  const untold = db.selectFrom("notices").select("entry_id").where("told_at", "is", null);
  return filesInUse(db, cutoff).unionAll(untold);
}

export async function isThreadSpent(db: Db, threadId: string, cutoff: number): Promise<boolean> {
  const mails = db.selectFrom("mails").select("id").where("thread_id", "=", threadId);
  const messages = db.selectFrom("messages").select("seq").where("thread_id", "=", threadId);
  const entries = db.selectFrom("entries").select("id").where("mail_id", "in", mails);
  const reasonsToKeep: Expression<unknown>[] = [
    mails.where((row) => row.or([row("state", "not in", SETTLED), row("finished_at", ">=", cutoff)])),
    messages.where("created_at", ">=", cutoff),
    db.selectFrom("mailbox").select("seq").where("message_seq", "in", messages).where("starred", "=", 1),
    filesInUse(db, cutoff).where("entry_id", "in", entries),
    db.selectFrom("notices").select("seq").where("told_at", "is", null).where("entry_id", "in", entries),
    db.selectFrom("sent_copies").select("mail_id").where("mail_id", "in", mails),
    // A task's mail is its state, and the proof of which escalations have gone.
    messages.where(
      sql<boolean>`exists (select 1 from task_orders where lower(subject) like '%:%' || lower(task_id) || '%')`,
    ),
  ];
  const kept = db
    .selectNoFrom(({ lit }) => lit(1).as("kept"))
    .where(({ or, exists }) => or(reasonsToKeep.map((rows) => exists(rows))));
  return (await kept.executeTakeFirst()) === undefined;
}

export async function deleteThread(tx: Db, threadId: string): Promise<void> {
  const mails = tx.selectFrom("mails").select("id").where("thread_id", "=", threadId);
  const messages = tx.selectFrom("messages").select("seq").where("thread_id", "=", threadId);
  const entries = tx.selectFrom("entries").select("id").where("mail_id", "in", mails);
  for (const { seq } of await messages.execute()) await forgetWords(tx, seq);
  await tx.deleteFrom("mailbox").where("message_seq", "in", messages).execute();
  await tx.deleteFrom("messages").where("thread_id", "=", threadId).execute();
  await tx.deleteFrom("events").where("entry_id", "in", entries).execute();
  await tx.deleteFrom("events").where("mail_id", "in", mails).execute();
  await tx.deleteFrom("entries").where("mail_id", "in", mails).execute();
  await tx.deleteFrom("mails").where("thread_id", "=", threadId).execute();
  await tx.deleteFrom("thread_links").where("thread_id", "=", threadId).execute();
}

/** Deletes some of the entries that ended with no mail, and so have no thread. Gives their number. */
export async function deleteLoneEntries(tx: Db, cutoff: number): Promise<number> {
  const rows = await tx
    .selectFrom("entries")
    .select("id")
    .where("mail_id", "is", null)
    .where("created_at", "<", cutoff)
    .where("id", "not in", entriesInUse(tx, cutoff))
    .where(({ not, exists, selectFrom }) =>
      not(exists(selectFrom("events").select("seq").whereRef("entry_id", "=", "entries.id").where("at", ">=", cutoff))),
    )
    .limit(IDS_PER_QUERY)
    .execute();
  const ids = rows.map(({ id }) => id);
  if (ids.length === 0) return 0;
  await tx.deleteFrom("events").where("entry_id", "in", ids).execute();
  await tx.deleteFrom("entries").where("id", "in", ids).execute();
  return ids.length;
}

/** The rows that only served threads and entries which are gone. */
export async function deleteLeftovers(tx: Db): Promise<void> {
  const circles = tx
    .selectFrom("messages")
    .select("circle")
    .where("circle", "is not", null)
    .$castTo<{ circle: string }>();
  await tx.deleteFrom("circles").where("circle", "not in", circles).execute();
  await tx
    .deleteFrom("merged_threads")
    .where("merged_into", "not in", tx.selectFrom("thread_links").select("thread_id"))
    .execute();
  await tx.deleteFrom("notices").where("entry_id", "not in", tx.selectFrom("entries").select("id")).execute();
}

/** Makes the ledger forget these receipts, but for those of unsettled entries. Gives the ones that may go. */
export async function releaseReceipts(tx: Db, paths: string[]): Promise<string[]> {
  const named = tx.selectFrom("entries").select("receipt").where("receipt", "in", paths);
  const kept = (await named.where("status", "not in", SETTLED).execute()).map(({ receipt }) => receipt);
  await tx
    .updateTable("entries")
    .set({ receipt: null })
    .where("receipt", "in", paths)
    .where("status", "in", SETTLED)
    .execute();
  return paths.filter((path) => !kept.includes(path));
}

export async function forgetCapturedFiles(tx: Db, names: string[]): Promise<void> {
  await tx.updateTable("mails").set({ captured_file: null }).where("captured_file", "in", names).execute();
}
