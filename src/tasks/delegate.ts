// Gives a task: one TASK mail, and in the same commit the order to call back or escalate.
import { randomBytes } from "node:crypto";
import * as z from "zod";
import { isLocalDomain, resolveLocal, senderFor } from "../agents/addresses.js";
import { type Identity, identify } from "../agents/identity.js";
import { parseMailboxes } from "../core/address.js";
import { milliseconds } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { isOutside } from "../core/mail.js";
import { parseTime } from "../core/time.js";
import { toDraft } from "../outbox/draft.js";
import { entryFields } from "../outbox/fields.js";
import { judgeEnvelope } from "../outbox/policy.js";
import { recipientsFor } from "../outbox/recipients.js";
import type { Session } from "../session/session.js";
import { findEntryByKey } from "../store/entries.js";
import type { Db } from "../store/schema.js";
import { insertOrder } from "../store/tasks.js";
import { type Task, tasksWithId } from "./state.js";
import { isTaskId, readSubject, subjectFor } from "./subject.js";
import { writeTerms } from "./terms.js";

const YEAR_SECONDS = 31_622_400;
const DEFAULT_STEP_SECONDS = 900;

const { attachments, idempotency_key, queue_if_limited } = entryFields.shape;
const seconds = z.number().positive().max(YEAR_SECONDS).optional();

export const delegation = z.object({
  to: z.array(z.string()).min(1).describe("The assignees: agents' or outside addresses. Each answers for itself"),
  title: z.string().max(200).optional(),
  description: z.string().min(1).describe("What to do, and what to send back"),
  task_id: z.string().optional().describe("One you have not used. Default: random, which is harder to forge"),
  deadline: z.string().optional().describe("ISO 8601 time with a zone"),
  deadline_seconds: seconds.describe("Or this long from now"),
  callback: z.string().optional().describe("An address that also gets each result or error"),
  escalate_to: z
    .array(z.string())
    .max(10)
    .optional()
    .describe("Who hears of an error or a missed deadline, in turn. The last is a person's outside address"),
  escalate_after_seconds: seconds.describe(`How long each has to acknowledge. Default ${DEFAULT_STEP_SECONDS}`),
  in_reply_to: z.string().optional().describe("A message_id whose thread it continues, as in a pipeline"),
  ...{ attachments, queue_if_limited, idempotency_key },
});

type Delegation = z.output<typeof delegation>;

const invalid = (message: string) => new MailroomError("invalid_argument", message);

export async function delegateTask(session: Session, order: Delegation) {
  const identity = await session.caller.identifyWriter();
  if (order.task_id && !isTaskId(order.task_id)) {
    throw invalid(
      `task_id: ${quote(order.task_id)} must be at most 100 letters and digits, with ".", "_" or "-" between them.`,
    );
  }
  if (order.deadline && order.deadline_seconds) throw invalid("Give only one of deadline and deadline_seconds.");
  const earlier = await earlierTask(session, order);
  return admitTask(session, identity, order, earlier).catch(async (error) => {
    // The same call was made at the same moment, and chose another id.
    const winner = earlier ? undefined : await earlierTask(session, order);
    if (!winner) throw error;
    return admitTask(session, identity, order, winner);
  });
}

/** What the first call with this key chose, so that a repeat writes the same mail. */
async function earlierTask({ caller }: Session, { idempotency_key }: Delegation) {
  const { db, viewer } = caller.reading;
  const entry = idempotency_key ? await findEntryByKey(db, viewer, `key:${idempotency_key}`) : undefined;
  const id = entry && readSubject(entry.subject)?.id;
  return id ? (await tasksWithId(caller.reading, id)).find(({ given }) => given) : undefined;
}

async function admitTask(session: Session, identity: Identity, order: Delegation, earlier: Task | undefined) {
  const { config, store, clock } = session.services;
  const { reading, agentId } = session.caller;
  const id = order.task_id || earlier?.id || randomBytes(12).toString("hex");
  const addressesIn = (field: "to" | "callback" | "escalate_to") =>
    [order[field] ?? []].flat().flatMap((text) => parseMailboxes(text, field).map(({ address }) => address));
  const [callback, secondCallback] = addressesIn("callback");
  const chain = addressesIn("escalate_to");
  const step_ms = milliseconds(order.escalate_after_seconds ?? DEFAULT_STEP_SECONDS);
  const deadline = order.deadline
    ? Math.ceil(parseTime(order.deadline, "deadline", "refuse"))
    : order.deadline_seconds && (earlier?.deadline ?? clock.now() + milliseconds(order.deadline_seconds));

  if (secondCallback) throw invalid("callback must be one address. A mailing list reaches several.");
  if (!earlier) {
    if (order.deadline && (deadline ?? 0) <= clock.now())
      throw invalid(`deadline: ${quote(order.deadline)} has passed. Give a later time.`);
    const person = chain.at(-1);
    if (person && isLocalDomain(config, person))
      throw invalid(`escalate_to must end at a person. Add an outside address after ${person}.`);
    for (const address of [...addressesIn("to"), ...chain]) await refuseList(session, address);
    for (const address of [...chain, ...addressesIn("callback")]) await checkReachable(session, identity, address);
  }

  const ofAgent = (await identify(store.db, config, { agentId })).rules.map(({ source }) => source);
  const key_rules = JSON.stringify(identity.rules.filter(({ source }) => !ofAgent.includes(source)));
  const alongside = async (tx: Db) => {
    if ((await tasksWithId({ ...reading, db: tx }, id)).some(({ given }) => given))
      throw invalid(`task_id: you have used ${quote(id)} before. Give a new one, or leave it out.`);
    if (!callback && chain.length === 0) return;
    const terms = { key_rules, chain: JSON.stringify(chain), step_ms, problem: null };
    await insertOrder(tx, { task_id: id, agent_id: agentId, route: config.route, ...terms });
  };
  const { to, title = "", description, in_reply_to, attachments, queue_if_limited, idempotency_key } = order;
  const entry = await session.enqueue(
    {
      ...{ to, in_reply_to, attachments, queue_if_limited, idempotency_key },
      subject: subjectFor("TASK", { id, title }),
      body: writeTerms(id, { description, deadline, callback }, order.deadline_seconds),
      // The chain is no business of the assignees, but a repeat with another chain must be a conflict.
      unique_by: chain.length > 0 ? `${chain.join()} ${step_ms}` : undefined,
    },
    { alongside },
  );
  return { task_id: id, entry };
}

async function refuseList({ config, services }: Session, address: string): Promise<void> {
  const local = isLocalDomain(config, address) ? await resolveLocal(services.store.db, config, address) : undefined;
  if (local && "list" in local) throw invalid(`${address} is a mailing list, which cannot answer. Name its members.`);
}

/** Refuses now what policy would refuse when nobody is there to hear it. */
async function checkReachable({ config, services }: Session, { agentId, rules }: Identity, address: string) {
  const draft = toDraft({ to: [address], subject: "", body: "" }, config.settings, []);
  const recipients = await recipientsFor(config, services.store.db, draft, agentId);
  const sender = senderFor(config, agentId, undefined, { route: config.route, leaves: recipients.some(isOutside) });
  judgeEnvelope(config, { route: config.route, agentId, sender: sender.address, recipients, rules });
}
