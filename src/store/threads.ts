// The threads that Message-IDs join messages into. A subject joins nothing.

import { newId } from "../core/ids.js";
import { prepared, preparedInsert } from "./prepared.js";
import type { Db } from "./schema.js";

const newThreadId = (now: number) => `t${newId(now)}`;

const LINKS = prepared((db, { ids }: { ids: string[] }) =>
  db.selectFrom("thread_links").selectAll().where("message_id", "in", ids),
);
const LINK = preparedInsert("thread_links");

/** For a Message-ID that has just been made, and that answers nothing. */
export async function startThread(tx: Db, message_id: string, now: number): Promise<string> {
  const thread_id = newThreadId(now);
  await LINK.run(tx, { message_id, thread_id });
  return thread_id;
}

/** Puts these ids in one thread, merging the threads that any of them are in, and gives its id. */
export async function linkThread(tx: Db, messageIds: string[], now: number): Promise<string> {
  const links = await LINKS.all(tx, { ids: messageIds });
  const [threadId = newThreadId(now), ...younger] = [...new Set(links.map((link) => link.thread_id))].sort();
  for (const id of younger) await mergeThread(tx, id, threadId);
  const known = new Set(links.map((link) => link.message_id));
  for (const id of new Set(messageIds)) {
    if (!known.has(id)) await LINK.run(tx, { message_id: id, thread_id: threadId });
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

/** The id under which a message's recipients know it, if a provider replaced ours. */
export async function aliasOf(db: Db, messageId: string): Promise<string | undefined> {
  const query = db.selectFrom("thread_links").select("message_id").where("alias_of", "=", messageId);
  return (await query.executeTakeFirst())?.message_id;
}

/** Ours, for an id that a provider put in its place; otherwise the same id. */
export async function withoutAlias(db: Db, messageId: string): Promise<string> {
  const query = db.selectFrom("thread_links").select("alias_of").where("message_id", "=", messageId);
  return (await query.executeTakeFirst())?.alias_of ?? messageId;
}
