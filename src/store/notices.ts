// Failures that someone asked to hear of, kept until they are told in one mail.
import { HOUR, SECOND } from "../core/clock.js";
import type { Recipient, Route, Status } from "../core/mail.js";
import type { Db, EntryRow, NoticeRow } from "./schema.js";

/** How long the first notice waits for more failures to join it. */
export const FIRST_NOTICE_WINDOW = 2 * SECOND;

export interface NoticeSummary {
  subject: string;
  status: Status;
  error: string | null;
  sender?: string;
  recipients?: Recipient[];
}

export async function queueNotices(
  tx: Db,
  entry: Pick<EntryRow, "id" | "agent_id" | "rules" | "route" | "notify" | "subject">,
  outcome: Omit<NoticeSummary, "subject">,
  now: number,
): Promise<void> {
  const summary = JSON.stringify({ subject: entry.subject, ...outcome });
  for (const address of JSON.parse(entry.notify) as string[]) {
    const due_at = now + (await windowFor(tx, address, now));
    await tx
      .insertInto("notices")
      .values({
        entry_id: entry.id,
        agent_id: entry.agent_id,
        rules: entry.rules,
        route: entry.route,
        address,
        summary,
        due_at,
      })
      .execute();
  }
}

/** Each notice of the last hours makes the next wait four times as long, so an outage yields a handful. */
async function windowFor(db: Db, address: string, now: number): Promise<number> {
  const recent = await db
    .selectFrom("notices")
    .select("told_at")
    .distinct()
    .where("address", "=", address)
    .where("told_at", ">", now - 6 * HOUR)
    .limit(6)
    .execute();
  return Math.min(HOUR, FIRST_NOTICE_WINDOW * 4 ** recent.length);
}

/** All that is untold for one address, once the earliest of it is due. */
export async function nextNoticeGroup(db: Db, route: Route, dueBy: number): Promise<NoticeRow[]> {
  const untold = db.selectFrom("notices").selectAll().where("told_at", "is", null).where("route", "=", route);
  const first = await untold.where("due_at", "<=", dueBy).limit(1).executeTakeFirst();
  return first
    ? untold
        .where("address", "=", first.address)
        .where("agent_id", "=", first.agent_id)
        .where("rules", "=", first.rules)
        .orderBy("seq")
        .execute()
    : [];
}

/** False when another process has told any of them. */
export async function markTold(
  tx: Db,
  { route, address, agent_id, rules }: NoticeRow,
  group: NoticeRow[],
  now: number,
): Promise<boolean> {
  const { numUpdatedRows } = await tx
    .updateTable("notices")
    .set({ told_at: now })
    .where("address", "=", address)
    .where("route", "=", route)
    .where("agent_id", "=", agent_id)
    .where("rules", "=", rules)
    .where("told_at", "is", null)
    .where("seq", "<=", group.at(-1)?.seq ?? 0)
    .executeTakeFirst();
  return Number(numUpdatedRows) === group.length;
}
