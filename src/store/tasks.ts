// Finds task mail, and keeps delegators' standing orders. A task's state is never stored.
import { sql } from "kysely";
import type { Route } from "../core/mail.js";
import { type Viewer, visibleTo } from "./messages.js";
import { MAY_BE_TASK_MAIL } from "./migrations/004-tasks.js";
import type { Db } from "./schema.js";
import { holdsText } from "./words.js";

/** Exists while a task may still need a callback or an escalation. */
export interface TaskOrder {
  task_id: string;
  agent_id: string;
  route: Route;
  /** JSON: the guards of the key that delegated it. They outlive the key, so that a rotation stops no escalation. */
  key_rules: string;
  /** JSON: the addresses to escalate to, lowest first. */
  chain: string;
  step_ms: number;
  /** Why the latest mail could not be admitted; null when it could. */
  problem: string | null;
}

type OrderKey = Pick<TaskOrder, "task_id" | "agent_id">;

const orders = (db: Db) => db.withTables<{ task_orders: TaskOrder }>();
const mayBeTaskMail = sql.raw<boolean>(MAY_BE_TASK_MAIL);

function withSubjectPart(db: Db, viewer: Viewer, part: string) {
  const found = db.selectFrom("messages").select("seq").where(mayBeTaskMail).where(holdsText("subject", part));
  return visibleTo(db, viewer).where("messages.seq", "in", found);
}

/** Oldest first. The caller reads the subjects, for this also finds longer ids. */
export function mailMentioning(db: Db, viewer: Viewer, taskId: string) {
  return withSubjectPart(db, viewer, `:${taskId}`).orderBy("messages.seq").execute();
}

/** The agent's own mail that may give a task, newest first. */
export function possibleAssignments(db: Db, agentId: string, before: number | undefined, limit: number) {
  return withSubjectPart(db, agentId, "task:")
    .where("mailbox.seq", "is not", null)
    .$if(before !== undefined, (query) => query.where("messages.seq", "<", before ?? 0))
    .orderBy("messages.seq", "desc")
    .limit(limit)
    .execute();
}

/** Task mail that was sent or delivered between two places in the order of arrival. */
export function taskSubjectsBetween(db: Db, after: number, upTo: number) {
  return db
    .selectFrom("mailbox")
    .innerJoin("messages", "messages.seq", "mailbox.message_seq")
    .select("subject")
    .where("mailbox.seq", ">", after)
    .where("mailbox.seq", "<=", upTo)
    .where(mayBeTaskMail)
    .execute();
}

export function sendingOf(db: Db, mailId: number) {
  return db
    .selectFrom("mails")
    .innerJoin("entries", "entries.mail_id", "mails.id")
    .select(["entries.id as entry_id", "entries.dedupe_key", "entries.status", "mails.recipients", "mails.send_at"])
    .where("mails.id", "=", mailId)
    .executeTakeFirst();
}

export async function insertOrder(tx: Db, order: TaskOrder): Promise<void> {
  await deleteOrder(tx, order);
  await orders(tx).insertInto("task_orders").values(order).execute();
}

export async function hasOrders(db: Db): Promise<boolean> {
  return (await orders(db).selectFrom("task_orders").select("task_id").limit(1).execute()).length > 0;
}

export async function orderedTaskIds(db: Db): Promise<string[]> {
  return (await orders(db).selectFrom("task_orders").select("task_id").execute()).map(({ task_id }) => task_id);
}

/** Several agents may have used one id. */
export function ordersFor(db: Db, taskId: string): Promise<TaskOrder[]> {
  return orders(db).selectFrom("task_orders").selectAll().where("task_id", "=", taskId).execute();
}

export async function noteProblem(tx: Db, { task_id, agent_id }: OrderKey, problem: string | null): Promise<void> {
  const update = orders(tx).updateTable("task_orders").set({ problem });
  await update.where("task_id", "=", task_id).where("agent_id", "=", agent_id).execute();
}

export async function deleteOrder(tx: Db, { task_id, agent_id }: OrderKey): Promise<void> {
  await orders(tx).deleteFrom("task_orders").where("task_id", "=", task_id).where("agent_id", "=", agent_id).execute();
}
