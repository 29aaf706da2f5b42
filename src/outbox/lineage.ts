// What a new mail inherits from its parent. An id that its sender may not see is only text in a header.
import { DAY, SECOND } from "../core/clock.js";
import { MailroomError } from "../core/errors.js";
import { isInCircle } from "../store/mailboxes.js";
import { findVisible, foreignIds, repliesInThread, subjectsInThread } from "../store/messages.js";
import type { Db } from "../store/schema.js";
import { aliasOf } from "../store/threads.js";
import type { Outbox } from "./outbox.js";

export interface Lineage {
  inReplyTo?: string;
  references: string[];
  /** The ids that join it to a thread. */
  links: string[];
  /** The parent's thread; unset when the parent is not known. */
  threadId?: string;
  /** Unset when it starts a circle of its own. */
  circle?: string;
  /** 1 for a reply to someone else's mail, 2 when that was automated, else 0. */
  answers: number;
  relaysOutside?: boolean;
}

// RFC 5537 section 3.4.4 trims the same way: the first stays, for it names the thread.
const MOST_REFERENCES_SENT = 100;
const MOST_ANSWERS_TO_MACHINES = 3;

export async function lineageOf(
  db: Db | undefined,
  agentId: string,
  given: { inReplyTo?: string; references: string[] },
): Promise<Lineage> {
  const parentId = given.inReplyTo ?? given.references.at(-1);
  const parent = db && parentId ? await findVisible(db, agentId, parentId, { deletedToo: true }) : undefined;
  const inherits = db && parent && given.inReplyTo;
  // Recipients know the parent by the id that its provider gave it, if that replaced ours.
  const inReplyTo = inherits ? ((await aliasOf(db, parent.message_id)) ?? parent.header_id) : given.inReplyTo;
  const earlier: string[] = [...(inherits ? JSON.parse(parent.reference_ids) : []), ...given.references];
  const references = [
    ...new Set(earlier.filter((id) => id !== given.inReplyTo && id !== inReplyTo)),
    ...(inReplyTo ? [inReplyTo] : []),
  ];
  references.splice(1, references.length - MOST_REFERENCES_SENT);

  const foreign = db ? await foreignIds(db, agentId, references) : new Set();
  // Someone who got the parent only as Bcc is not in its circle, and cannot let anyone in.
  const circle = db && parent?.circle && (await isInCircle(db, parent.circle, agentId)) ? parent.circle : undefined;
  const answers = !parent || parent.from_agent_id === agentId ? 0 : 1 + parent.automated;
  return {
    inReplyTo,
    references,
    links: references.filter((id) => !foreign.has(id)),
    threadId: parent?.thread_id,
    circle,
    answers,
  };
}

function taskWordsOf(subject: string): { verb?: string; id?: string } {
  const [, verb, id] = subject.match(/^(?:re: *)*(task|escalation|ack|result|error|cancel):([\w.-]+)/i) ?? [];
  return { verb: verb?.toLowerCase(), id };
}

/** However much was said before, a task can be taken on and ended: the first mail of each such kind is no loop. */
async function isFirstTaskTurn(
  db: Db,
  threadId: string,
  subject: string,
  earlier: { subject: string }[],
): Promise<boolean> {
  const { verb = "task", id } = taskWordsOf(subject);
  const says = (verbs: string[]) => (one: { subject: string }) => {
    const words = taskWordsOf(one.subject);
    return words.id === id && verbs.includes(words.verb ?? "");
  };
  const openings = ["task", "escalation"];
  return (
    !openings.includes(verb) &&
    !earlier.some(says([verb])) &&
    (await subjectsInThread(db, threadId)).some(says(openings))
  );
}

/** Ends the loop of two agents thanking each other, or of an agent and an out-of-office responder. */
export async function checkReplyCap(
  { config, clock }: Outbox,
  db: Db,
  { lineage, origin, draft }: { lineage: Lineage; origin: { agentId: string }; draft: { subject: string } },
): Promise<void> {
  if (!lineage.answers || !lineage.threadId) return;
  const replies = await repliesInThread(db, lineage.threadId, origin.agentId, clock.now() - DAY);
  if (await isFirstTaskTurn(db, lineage.threadId, draft.subject, replies)) return;
  const toMachines = replies.filter(({ answers }) => answers === 2);
  const [counted, what] =
    lineage.answers === 2 && toMachines.length >= MOST_ANSWERS_TO_MACHINES
      ? [toMachines, "automated mail"]
      : [replies.length >= config.settings.max_thread_replies ? replies : [], "mail (MAILROOM_MAX_THREAD_REPLIES)"];
  if (!counted[0]) return;
  throw new MailroomError(
    "rate_limited",
    `You have sent ${counted.length} replies to ${what} in this thread within 24 hours, which looks like a loop. Stop replying, or ask a person.`,
    { retryable: false, retryAfterSeconds: Math.ceil((counted[0].created_at + DAY - clock.now()) / SECOND) },
  );
}
