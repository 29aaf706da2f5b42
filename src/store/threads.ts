// Messages, and the threads that their Message-IDs join them into. A subject joins nothing.
import type { Insertable } from "kysely";
import { newId } from "../core/ids.js";
import type { Db, MessageRow, Tables } from "./schema.js";

/** Puts these ids in one thread, merging the threads that any of them are in, and gives its id. */
export async function linkThread(tx: Db, messageIds: string[], now: number): Promise<string> {
  const links = await tx.selectFrom("thread_links").selectAll().where("message_id", "in", messageIds).execute();
  const [threadId = `t${newId(now)}`, ...younger] = [...new Set(links.map((link) => link.thread_id))].sort();
  for (const id of younger) await mergeThread(tx, id, threadId);
  const known = new Set(links.map((link) => link.message_id));
  for (const id of new Set(messageIds)) {
    if (!known.has(id)) await tx.insertInto("thread_links").values({ message_id: id, thread_id: threadId }).execute();
  }
  return threadId;
}

async function mergeThread(tx: Db, id: string, into: string): Promise<void> {
  for (const table of ["thread_links", "messages", "mails"] as const) {
    await tx.updateTable(table).set({ thread_id: into }).where("thread_id", "=", id).execute();
  }
  // A thread id once given out keeps resolving.
  await tx.updateTable("merged_threads").set({ merged_into: into }).where("merged_into", "=", id).execute();
  await tx.insertInto("merged_threads").values({ id, merged_into: into }).execute();
}

/** Keeps the id that a provider sent in place of ours, since replies will name that one. */
export async function aliasMessageId(tx: Db, ours: string, theirs: string, now: number): Promise<void> {
  await linkThread(tx, [ours, theirs], now);
  await tx.updateTable("thread_links").set({ alias_of: ours }).where("message_id", "=", theirs).execute();
}

export async function threadOfMessage(db: Db, messageId: string): Promise<string | undefined> {
  const query = db.selectFrom("thread_links").select("thread_id").where("message_id", "=", messageId);
  return (await query.executeTakeFirst())?.thread_id;
}

export async function currentThreadId(db: Db, id: string): Promise<string> {
  const query = db.selectFrom("merged_threads").select("merged_into").where("id", "=", id);
  return (await query.executeTakeFirst())?.merged_into ?? id;
}

/** The References of a known message, ending with the id under which its recipients know it. */
export async function ancestryOf(db: Db, messageId: string): Promise<string[] | undefined> {
  const alias = await db
    .selectFrom("thread_links")
    .select(["message_id", "alias_of"])
    .where((row) => row.or([row("message_id", "=", messageId), row("alias_of", "=", messageId)]))
    .where("alias_of", "is not", null)
    .executeTakeFirst();
  const message = await db
    .selectFrom("messages")
    .select("reference_ids")
    .where("message_id", "=", alias?.alias_of ?? messageId)
    .executeTakeFirst();
  return message && [...JSON.parse(message.reference_ids), alias?.message_id ?? messageId];
}

export async function insertMessage(tx: Db, message: Insertable<Tables["messages"]>): Promise<void> {
  await tx.insertInto("messages").values(message).execute();
}

export async function fillMessage(tx: Db, mailId: number, content: Pick<MessageRow, "body_text" | "attachments">) {
  await tx.updateTable("messages").set(content).where("mail_id", "=", mailId).execute();
}

export function messagesOfThread(db: Db, threadId: string, fromSeq: number, limit: number) {
  return db
    .selectFrom("messages")
    .leftJoin("mails", "mails.id", "messages.mail_id")
    .selectAll("messages")
    .select("mails.state")
    .where("messages.thread_id", "=", threadId)
    .where("messages.seq", ">=", fromSeq)
    .orderBy("messages.seq")
    .limit(limit)
    .execute();
}

export function headersOfThread(db: Db, threadId: string) {
  return db
    .selectFrom("messages")
    .select(["subject", "from_address", "to_addresses", "cc_addresses"])
    .where("thread_id", "=", threadId)
    .orderBy("seq")
    .execute();
}
