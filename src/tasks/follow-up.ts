// Carries out one standing order. Any process may, at any time: each mail has a key, so none is admitted twice.
import { isLocalDomain } from "../agents/addresses.js";
import { identify, type Rule } from "../agents/identity.js";
import { DAY, SECOND } from "../core/clock.js";
import { type ErrorCode, MailroomError, toMailroomError } from "../core/errors.js";
import { admitEntry } from "../outbox/admit.js";
import { toDraft } from "../outbox/draft.js";
import type { Services } from "../session/client.js";
import { findEntryByKey } from "../store/entries.js";
import { deleteOrder, noteProblem, type TaskOrder } from "../store/tasks.js";
import { type Incident, incidentsOf, type Step, stepKey, stepsOf } from "./incidents.js";
import { callbackLetter, escalationLetter, type Letter } from "./letters.js";
import { isAddressedTo, type OwnReading, partyOf } from "./mail.js";
import { type Assignment, isOpen, type Task, tasksWithId } from "./state.js";

const NEVER = Number.POSITIVE_INFINITY;
const RECHECK_MS = 60 * SECOND;
const LINGER_MS = 30 * DAY;
// These say that one address cannot be reached. Any other refusal would meet the next level too.
const SKIPS_A_LEVEL: ErrorCode[] = ["invalid_argument", "recipient_not_allowed"];

interface Errand {
  services: Services;
  reading: OwnReading;
  order: TaskOrder;
  task: Task;
  problems: string[];
}

/** Gives the time to look again if no mail about the task comes first. */
export async function followUp(services: Services, order: TaskOrder): Promise<number> {
  const { store, config, clock, log } = services;
  const reading = { db: store.db, config, viewer: order.agent_id, limitBytes: NEVER };
  const task = (await tasksWithId(reading, order.task_id)).find(({ given }) => given);
  const times = [NEVER];
  const problems: string[] = [];
  if (task) {
    const errand = { services, reading, order, task, problems };
    await callBack(errand);
    if (order.chain !== "[]") times.push(await escalateAll(errand));
  }

  const problem = problems[0] ?? null;
  if (problem) times.push(clock.now() + RECHECK_MS);
  if (problem !== order.problem) {
    if (problem) log.warn({ task: order.task_id, agent: order.agent_id }, problem);
    await store.write((tx) => noteProblem(tx, order, problem));
  }
  const next = Math.min(...times);
  const mayChange = task?.assignments.some((one) => isOpen(one) || isProvisional(one, clock.now()));
  const isRemoved = await identify(store.db, config, { agentId: order.agent_id }).then(
    () => false,
    (error) => toMailroomError(error).code === "unauthorized",
  );
  if (!isRemoved && (mayChange || next !== NEVER)) return next;
  await store.write((tx) => deleteOrder(tx, order));
  return NEVER;
}

/** A result may yet follow an error, and a verified answer replace an unverified one. */
function isProvisional({ state, answer }: Assignment, now: number): boolean {
  return (
    answer !== undefined &&
    now < answer.row.created_at + LINGER_MS &&
    (state === "failed" || !answer.row.sender_verified)
  );
}

async function callBack(errand: Errand): Promise<void> {
  const { task, reading } = errand;
  const callback = task.callback && partyOf(reading.config, task.callback);
  if (!task.callback || !callback || callback === task.delegator) return;
  const to = task.callback;
  for (const { state, answer } of task.assignments) {
    if (!answer || (state !== "completed" && state !== "failed") || isAddressedTo(answer, callback)) continue;
    const key = `task:${task.id}:callback:${answer.row.message_id}`;
    const refusal = await sendOnce(errand, key, () => callbackLetter(reading, task, answer, to));
    if (refusal) errand.problems.push(`An answer has not gone to the callback ${to} yet: ${refusal.message}`);
  }
}

async function escalateAll(errand: Errand): Promise<number> {
  const { task, reading, services } = errand;
  const now = services.clock.now();
  const steps = await stepsOf(reading, task);
  const times = [NEVER];
  for (const incident of incidentsOf(task, now)) {
    const taken = steps.filter(({ cause }) => cause === incident.cause);
    if (!taken.some(({ acknowledgement }) => acknowledgement)) times.push(await escalate(errand, incident, taken));
  }
  for (const { state, address, delivery } of task.assignments.filter(isOpen)) {
    if (task.deadline !== undefined && task.deadline > now) times.push(task.deadline);
    // A refusal or a bounce of the TASK mail brings no task mail to wake the watcher.
    const mayFail = !isLocalDomain(services.config, address) || delivery?.status === "pending";
    if (state === "assigned" && mayFail) times.push(now + RECHECK_MS);
  }
  return Math.min(...times);
}

async function escalate(errand: Errand, incident: Incident, taken: Step[]): Promise<number> {
  const { task, reading, order, services } = errand;
  const chain: string[] = JSON.parse(order.chain);
  const now = services.clock.now();
  const last = taken.toSorted((a, b) => a.level - b.level).at(-1);
  if (last?.level === chain.length) return NEVER;
  if (last && last.status !== "failed" && now < last.leavesAt + order.step_ms) return last.leavesAt + order.step_ms;

  for (const [index, to] of [...chain.entries()].slice(last?.level ?? 0)) {
    const step = { to, level: index + 1, levels: chain.length };
    const key = stepKey(task.id, incident.cause, step.level);
    const refusal = await sendOnce(errand, key, () => escalationLetter(reading, task, incident, step));
    if (!refusal) return now + order.step_ms;
    const problem = `The escalation to ${to} has not gone: ${refusal.message}`;
    if (step.level === chain.length || !SKIPS_A_LEVEL.includes(refusal.code)) {
      errand.problems.push(problem);
      break;
    }
    if (!order.problem) services.log.warn({ task: task.id, agent: order.agent_id }, problem);
  }
  return NEVER;
}

/** As the delegator and under its guards, by the route that the task took. Gives the refusal, if there is one. */
async function sendOnce(
  { services, order }: Errand,
  key: string,
  write: () => Promise<Letter>,
): Promise<MailroomError | undefined> {
  const { store, config } = services;
  const { agent_id: agentId, route } = order;
  if (await findEntryByKey(store.db, agentId, `key:${key}`)) return undefined;
  try {
    const identity = await identify(store.db, config, { agentId });
    if (identity.readOnly) return new MailroomError("read_only", "The delegator is read-only now.");
    const { fields, ...marks } = await write();
    const rules: Rule[] = [...identity.rules, ...JSON.parse(order.key_rules)];
    const origin = { agentId, route, rules, ...marks, queueIfLimited: true };
    const draft = toDraft({ ...fields, idempotency_key: key }, config.settings, []);
    await admitEntry(services, draft, { ...origin, door: "notice", actor: `task ${order.task_id}` }, []);
    return undefined;
  } catch (thrown) {
    const error = toMailroomError(thrown);
    // Another process was first, and saw the task a moment earlier.
    return error.code === "idempotency_conflict" ? undefined : error;
  }
}
