// An assignee's answers, and the acknowledgement of an escalation.
import * as z from "zod";
import { isLocalDomain, localAddress } from "../agents/addresses.js";
import { MailroomError, quote } from "../core/errors.js";
import { replyFields } from "../inbox/answering.js";
import { entryFields } from "../outbox/fields.js";
import type { Session } from "../session/session.js";
import { findEntryByKey } from "../store/entries.js";
import { ordersFor } from "../store/tasks.js";
import { mailOfTask, partyOf, type TaskMail } from "./mail.js";
import { isOpen, MAY_FOLLOW, REPORTED, type Task, tasksNamed } from "./state.js";
import { subjectFor } from "./subject.js";

const { attachments, idempotency_key, queue_if_limited } = entryFields.shape;

export const report = z.object({
  task_id: z.string().describe("Or the message_id of its TASK mail"),
  kind: z.enum(["ack", "status", "result", "error"]),
  body: z.string().optional().describe("Plain text or JSON. Only an ack needs none"),
  ...{ attachments, queue_if_limited, idempotency_key },
});

type Report = z.output<typeof report>;

const VERBS = { ack: "ACK", status: "STATUS", result: "RESULT", error: "ERROR" } as const;

export async function reportOnTask(session: Session, { task_id, kind, body, ...extras }: Report) {
  const { reading, agentId } = session.caller;
  await session.caller.identifyWriter();
  if (kind !== "ack" && !body?.trim() && !extras.attachments?.length)
    throw new MailroomError("invalid_argument", `body is required when kind is ${kind}.`);
  const verb = VERBS[kind];
  const answer = async (mail: TaskMail, cc: string[], warnings: string[]) => {
    const { fields: reply } = await replyFields(reading, { message_id: mail.row.message_id });
    const to = mail.row.from_agent_id === null ? reply.to : [localAddress(session.config, mail.row.from_agent_id)];
    const fields = { to, cc, subject: subjectFor(verb, mail), body: body || "Acknowledged.", ...extras };
    return {
      task_id: mail.id,
      entry: await session.enqueue({ ...fields, in_reply_to: mail.row.message_id }, { warnings }),
    };
  };

  const escalation = kind === "ack" ? await escalationFor(session, task_id.trim()) : undefined;
  if (escalation) return answer(escalation, [], []);
  const task = await assignedTask(session, task_id);
  const state = task.assignments[0]?.state ?? "assigned";
  const key = extras.idempotency_key;
  const isRepeat = key && (await findEntryByKey(reading.db, agentId, `key:${key}`));
  if (!isRepeat && state !== "working" && MAY_FOLLOW[state]?.includes(REPORTED[verb]) === false) {
    const advice = state === "failed" ? "Only a result can follow an error" : "Stop work on it";
    throw new MailroomError("invalid_state", `Task ${task.id} is ${state}. ${advice}.`);
  }

  const { callback } = task;
  if (!callback || kind === "ack" || kind === "status" || (await isLeftToDelegator(session, task, callback)))
    return answer(task.mail, [], []);
  const without = (why: string) => answer(task.mail, [], [`The callback ${callback} gets no copy: ${why}`]);
  // Otherwise a forged task could have this agent write to anyone.
  if (!task.mail.row.sender_verified) return without("the sender of the task is not verified.");
  return answer(task.mail, [callback], []).catch((error) => {
    const mayBeCallback = ["recipient_not_allowed", "invalid_argument", "idempotency_conflict"].includes(error.code);
    if (!mayBeCallback) throw error;
    return without(error.message);
  });
}

/** Where it can, Mailroom writes to an outside callback as the delegator, whose wish and whose policy it is. */
async function isLeftToDelegator({ config, services }: Session, task: Task, callback: string): Promise<boolean> {
  if (partyOf(config, callback) === task.delegator) return true;
  if (isLocalDomain(config, callback)) return false;
  const orders = await ordersFor(services.store.db, task.id);
  return orders.some(({ agent_id }) => agent_id === task.mail.row.from_agent_id);
}

/** The latest escalation of this task to the caller, unless a task came after it. Outside mail never outranks an agent's. */
async function escalationFor({ caller }: Session, id: string): Promise<TaskMail | undefined> {
  const asks = (await mailOfTask(caller.reading, caller.agentId, id)).filter(
    ({ verb, isReply, row, sender }) => sender && row.received && !isReply && ["ESCALATION", "TASK"].includes(verb),
  );
  const latest = asks.findLast(({ row }) => row.from_agent_id !== null) ?? asks.at(-1);
  return latest?.verb === "ESCALATION" ? latest : undefined;
}

async function assignedTask({ caller, config }: Session, name: string): Promise<Task> {
  const me = localAddress(config, caller.agentId);
  const mine = (await tasksNamed(caller.reading, name))
    .map((task) => ({ ...task, assignments: task.assignments.filter(({ address }) => address === me) }))
    .filter(({ assignments }) => assignments.length > 0);
  // Finished tasks count too: were they passed over, a repeated result would go to whoever else used the id.
  const [task, rival] = mine;
  if (task && !rival) return task;
  if (!task) throw new MailroomError("not_found", `You were given no task ${quote(name)}. See task_list.`);
  const choices = mine
    .slice(-5)
    .map((one) => `${one.mail.row.message_id} from ${one.delegator}${one.assignments.some(isOpen) ? " (open)" : ""}`);
  throw new MailroomError(
    "invalid_argument",
    `Several tasks have the id ${task.id}. As task_id, give the message_id of one: ${choices.join(", ")}.`,
  );
}
