// Calls a task off, for all its assignees or for some.
import * as z from "zod";
import { parseMailboxes } from "../core/address.js";
import { MailroomError, quote } from "../core/errors.js";
import type { Entry } from "../outbox/entries.js";
import { entryFields } from "../outbox/fields.js";
import type { Session } from "../session/session.js";
import { sendingOf } from "../store/tasks.js";
import { givenTasks } from "./finding.js";
import { partyOf } from "./mail.js";
import { type Assignment, isOpen, type Task } from "./state.js";
import { subjectFor } from "./subject.js";

export const cancellation = z.object({
  task_id: z.string(),
  assignees: z.array(z.string()).optional().describe("Default: all who have sent no result"),
  reason: z.string().optional(),
  queue_if_limited: entryFields.shape.queue_if_limited,
});

type Cancellation = z.output<typeof cancellation>;

/** Gives the entries of the mail that it sent or withdrew: none when nobody was still at work. */
export async function cancelTask(session: Session, order: Cancellation): Promise<Entry[]> {
  await session.caller.identifyWriter();
  const tasks = await givenTasks(session, order.task_id);
  const named = (order.assignees ?? [])
    .flatMap((text) => parseMailboxes(text, "assignees"))
    .map(({ address }) => partyOf(session.config, address));
  const stranger = named.find((address) => !tasks.some(({ mail }) => mail.to.includes(address)));
  if (stranger)
    throw new MailroomError("invalid_argument", `assignees: ${stranger} was not given ${quote(order.task_id)}.`);

  const entries: Entry[] = [];
  for (const task of tasks) {
    const chosen = task.assignments.filter(
      (one) => (isOpen(one) || one.state === "failed") && (named.length === 0 || named.includes(one.address)),
    );
    if (chosen.length === 0) continue;
    entries.push((await withdraw(session, task, chosen)) ?? (await tell(session, task, chosen, order)));
  }
  return entries;
}

/** A task that has reached nobody yet need not go at all. */
async function withdraw(session: Session, { mail }: Task, chosen: Assignment[]): Promise<Entry | undefined> {
  if (chosen.length < mail.to.length || chosen.some(({ delivery }) => delivery?.status !== "pending")) return undefined;
  const sending = await sendingOf(session.services.store.db, mail.row.mail_id ?? 0);
  const entry =
    sending &&
    (await session.cancel(sending.entry_id).catch((error) => {
      if (error.code !== "invalid_state") throw error;
    }));
  return entry?.status === "cancelled" ? entry : undefined;
}

function tell(session: Session, task: Task, chosen: Assignment[], { reason, queue_if_limited }: Cancellation) {
  return session.enqueue({
    to: chosen.map(({ address, delivery }) => delivery?.address ?? address),
    subject: subjectFor("CANCEL", task),
    body: reason || "This task is cancelled. Stop work on it.",
    in_reply_to: task.mail.row.message_id,
    queue_if_limited,
  });
}
