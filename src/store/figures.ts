// The sums that metrics report.
import type { Db } from "./schema.js";

export async function readFigures(db: Db) {
  const agents = await db
    .selectFrom("agents")
    .select(({ fn }) => [
      fn.sum<number>("total_received").as("received"),
      fn.sum<number>("total_bounced").as("bounces"),
      fn.sum<number>("total_complaints").as("complaints"),
    ])
    .executeTakeFirstOrThrow();
  const count = async (table: "messages" | "suppressions") =>
    (
      await db
        .selectFrom(table)
        .select(({ fn }) => fn.countAll<number>().as("count"))
        .executeTakeFirstOrThrow()
    ).count;
  const due = await db
    .selectFrom("mails")
    .select(({ fn }) => fn.min("due_at").as("at"))
    .where("state", "=", "pending")
    .executeTakeFirstOrThrow();
  return {
    ...agents,
    messages: await count("messages"),
    suppressions: await count("suppressions"),
    firstDueAt: due.at,
  };
}
