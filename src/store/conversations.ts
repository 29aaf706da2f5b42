// The mail in one agent's own mailbox that is between it and one other: direct messages and connection requests.
import { sql } from "kysely";
import { POST_COLUMNS } from "./boards.js";
import type { Db } from "./schema.js";

const TO = sql<string>`lower(messages.to_addresses)`;

/** `internal` is not asked for: an outside Bcc clears it, and would show by the gap. */
function agentMailOf(db: Db, agentId: string) {
  return db
    .selectFrom("mailbox")
    .innerJoin("messages", "messages.seq", "mailbox.message_seq")
    .innerJoin("mails", "mails.id", "messages.mail_id")
    .where("mailbox.agent_id", "=", agentId);
}

function directMailOf(db: Db, agentId: string) {
  return agentMailOf(db, agentId).where("mailbox.hidden", "=", 0).where("messages.cc_addresses", "=", "[]");
}

/** One row for each sender and To. */
export function tallyDirectMail(db: Db, agentId: string) {
  return directMailOf(db, agentId)
    .select((row) => [
      "messages.from_agent_id",
      TO.as("to_addresses"),
      row.fn.countAll<number>().as("count"),
      row.fn.sum<number>("mailbox.unread").as("unread"),
      row.fn.max<number>("mailbox.seq").as("position"),
    ])
    .groupBy(["messages.from_agent_id", TO])
    .execute();
}

export interface Party {
  id: string;
  address: string;
}

/** Newest first, from `position` down. */
export function latestDirectMail(db: Db, self: Party, peer: Party, limit: number, position?: number) {
  const between = (from: Party, to: Party) =>
    sql`(messages.from_agent_id = ${from.id} and ${TO} = ${JSON.stringify([to.address])})`;
  return directMailOf(db, self.id)
    .where(sql<boolean>`(${between(self, peer)} or ${between(peer, self)})`)
    .select([...POST_COLUMNS, "messages.snippet", "mailbox.seq as position", "mailbox.unread", "mails.state"])
    .$if(position !== undefined, (query) => query.where("mailbox.seq", "<=", position ?? 0))
    .orderBy("mailbox.seq", "desc")
    .limit(limit)
    .execute();
}

/** Before the id of the agent that is asked, as the whole subject. */
export const CONNECT = "CONNECT:";

/** Those that it sent or got, oldest first. `reached` is null until the agent that is asked has it. */
export function connectionRequestsOf(db: Db, agentId: string) {
  return agentMailOf(db, agentId)
    .leftJoin("mailbox as asked", (join) =>
      join
        .onRef("asked.message_seq", "=", "messages.seq")
        .on("asked.received", "=", 1)
        .on(sql<boolean>`messages.subject = ${CONNECT} || asked.agent_id`),
    )
    .where(sql<boolean>`substr(messages.subject, 1, ${sql.lit(CONNECT.length)}) = ${CONNECT}`)
    .select([...POST_COLUMNS, "mails.state", "asked.agent_id as reached"])
    .orderBy("messages.seq")
    .execute();
}
