// The latest mail that one viewer may read, with the start of its text, for counting and ranking.
import { sql } from "kysely";
import { POST_COLUMNS, postsIn } from "./boards.js";
import { visibleTo } from "./messages.js";
import type { Db } from "./schema.js";
import { matchesWords } from "./words.js";

export interface RecallFilter {
  /** Any one of these words is enough. */
  terms?: string[];
  since?: number;
  /** Mail from this agent, or, outside the open archives, to it. */
  involving?: { id: string; address: string };
}

const START = sql<string>`substr(messages.body_text, 1, 10000)`.as("text");

function conditionOf({ terms, since, involving }: RecallFilter, seesRecipients: boolean) {
  const words = terms?.flatMap((term) => matchesWords(term) ?? []) ?? [];
  const to = `%"${involving?.address.replaceAll("_", "\\_")}"%`;
  const addressed = seesRecipients
    ? sql`lower(messages.to_addresses || messages.cc_addresses) like ${to} escape '\\'`
    : sql`1 = 0`;
  const conditions = [
    sql`messages.created_at >= ${since ?? 0}`,
    words.length > 0 && sql`(${sql.join(words, sql` or `)})`,
    involving && sql`(messages.from_agent_id = ${involving.id} or ${addressed})`,
  ];
  return sql<boolean>`${sql.join(conditions.filter(Boolean), sql` and `)}`;
}

/** The viewer's own mail counts once it has left: until then it has told nobody anything. */
export function recallMail(db: Db, viewer: string, filter: RecallFilter, limit: number) {
  return visibleTo(db, viewer)
    .select(START)
    .where(conditionOf(filter, true))
    .where(
      sql<boolean>`(mails.state is null or mails.agent_id <> ${viewer} or mails.state in ('sent', 'partial', 'captured', 'uncertain'))`,
    )
    .orderBy("messages.seq", "desc")
    .limit(limit)
    .execute();
}

export function recallPosts(db: Db, listId: string, filter: RecallFilter, limit: number) {
  return postsIn(db, listId)
    .select([...POST_COLUMNS, START])
    .where(conditionOf(filter, false))
    .orderBy("mailbox.seq", "desc")
    .limit(limit)
    .execute();
}
