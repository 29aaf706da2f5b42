// The lists whose archives are open, and the posts in them.
import type { ListRow, Lists } from "./agents.js";
import { archiveOf } from "./lists.js";
import { SELF_REGISTERED } from "./messages.js";
import type { Db } from "./schema.js";

/** `board` is the slug that the list was made for. It goes with the row, so a later list of that name is closed. */
const typed = (db: Db) => db.withTables<{ lists: Lists & { board: string | null } }>();

export function listsFor(db: Db, slugs: string[]) {
  return typed(db)
    .selectFrom("lists")
    .selectAll()
    .where((list) => list.or([list("board", "in", slugs), list("id", "in", slugs)]))
    .execute();
}

export async function insertBoard(tx: Db, list: ListRow, board: string): Promise<void> {
  await typed(tx)
    .insertInto("lists")
    .values({ ...list, board })
    .execute();
}

/** All that a reader of an open archive may learn of a message, beside its text. No recipient, and no thread. */
export const POST_COLUMNS = [
  "messages.seq",
  "messages.message_id",
  "messages.from_agent_id",
  "messages.from_address",
  "messages.sender_verified",
  "messages.automated",
  "messages.subject",
  "messages.created_at",
  "messages.source",
  SELF_REGISTERED,
] as const;

export function postsIn(db: Db, listId: string) {
  return db
    .selectFrom("mailbox")
    .innerJoin("messages", "messages.seq", "mailbox.message_seq")
    .where("mailbox.agent_id", "=", archiveOf(listId))
    .where("mailbox.received", "=", 1)
    .where("mailbox.hidden", "=", 0);
}

export interface PostFilter {
  /** The Message-ID that they answer. */
  answering?: string;
  /** Only what this agent sent through the outbox, and not as a reply. */
  startedBy?: string;
}

function filtered(db: Db, listId: string, { answering, startedBy }: PostFilter) {
  const posts = postsIn(db, listId);
  if (answering) return posts.where("messages.in_reply_to", "=", answering);
  if (!startedBy) return posts;
  return posts
    .where("messages.from_agent_id", "=", startedBy)
    .where("messages.mail_id", "is not", null)
    .where("messages.in_reply_to", "is", null);
}

export type PostRow = Awaited<ReturnType<typeof latestPosts>>[number];

/** Newest first, from `position` down. */
export function latestPosts(db: Db, listId: string, filter: PostFilter, limit: number, position?: number) {
  return filtered(db, listId, filter)
    .select([...POST_COLUMNS, "mailbox.seq as position"])
    .$if(position !== undefined, (query) => query.where("mailbox.seq", "<=", position ?? 0))
    .orderBy("mailbox.seq", "desc")
    .limit(limit)
    .execute();
}

export function tallyPosts(db: Db, listId: string, filter: PostFilter = {}) {
  return filtered(db, listId, filter)
    .select((row) => [
      row.fn.countAll<number>().as("count"),
      row.fn.max<number | null>("messages.created_at").as("latest"),
    ])
    .executeTakeFirstOrThrow();
}
