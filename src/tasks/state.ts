// Works out tasks and their assignees' states from mail, as one agent sees it.
import { isLocalDomain, isOwnersAccount, localAddress } from "../agents/addresses.js";
import type { Recipient } from "../core/mail.js";
import { bracketed } from "../inbox/messages.js";
import { bodyOf, findVisible } from "../store/messages.js";
import { sendingOf } from "../store/tasks.js";
import { aliasOf } from "../store/threads.js";
import {
  isAddressedTo,
  isAutoReply,
  mailOfTask,
  neverLeft,
  type OwnReading,
  partyOf,
  type TaskMail,
  writtenBy,
} from "./mail.js";
import { isTaskId, readSubject } from "./subject.js";
import { readTerms, type Terms } from "./terms.js";

const OPEN_STATES = ["assigned", "acknowledged", "working"] as const;
export const STATES = [...OPEN_STATES, "completed", "failed", "undeliverable", "cancelled", "replaced"] as const;

export type State = (typeof STATES)[number];

export interface Assignment {
  address: string;
  state: State;
  /** The mail that the state rests on. */
  answer?: TaskMail;
  /** How the TASK mail fared; known only to the delegator. */
  delivery?: Recipient;
  /** Its delegator has since given it another task under this id. */
  superseded: boolean;
  /** Mail in the name of this assignee or its delegator that may be forged, and does not count. */
  doubted: TaskMail[];
}

export interface Task extends Terms {
  id: string;
  title: string;
  mail: TaskMail;
  delegator: string;
  given: boolean;
  /** A delegator sees all of them, an assignee only its own. */
  assignments: Assignment[];
  /** The later mail with this id that the viewer may read. */
  later: TaskMail[];
  /** The delegator's own escalations, also those that it has deleted from its mailbox. */
  escalations: TaskMail[];
}

/** Everyone's TASK mails of one id, by each Message-ID that a reply may name them by. */
type Rivals = Map<string, TaskMail>;

export function isOpen({ state }: Assignment): boolean {
  return OPEN_STATES.some((open) => open === state);
}

/** The tasks under this id that the viewer gave or was given, oldest first. */
export async function tasksWithId(reading: OwnReading, id: string): Promise<Task[]> {
  const { db, config, viewer } = reading;
  const me = localAddress(config, viewer);
  const seen = await mailOfTask(reading, viewer, id);
  const everyones = await mailOfTask(reading, undefined, id);
  const rivals: Rivals = new Map();
  const asked: TaskMail[] = [];
  for (const mail of everyones.filter(({ verb }) => verb === "TASK")) {
    if (!givesTask(mail, asked)) continue;
    asked.push(mail);
    rivals.set(mail.row.message_id, mail);
    const alias = mail.row.mail_id !== null && !mail.row.internal && (await aliasOf(db, mail.row.message_id));
    if (alias) rivals.set(alias, mail);
  }

  const tasks: Task[] = [];
  for (const mail of seen) {
    if (!mail.sender || !rivals.has(mail.row.message_id)) continue;
    const given = mail.row.from_agent_id === viewer;
    if (!given && !isAssignedTo(reading, mail, me)) continue;
    const { body_text, full_text } = await bodyOf(db, mail.row.seq);
    const sending = given && mail.row.mail_id !== null ? await sendingOf(db, mail.row.mail_id) : undefined;
    const recipients: Recipient[] = JSON.parse(sending?.recipients ?? "[]");
    const isLater = ({ row }: TaskMail) => row.seq > mail.row.seq;
    const task = {
      ...readTerms(full_text ?? body_text),
      ...{ id, title: mail.title, mail, delegator: mail.sender, given },
      later: seen.filter((one) => isLater(one) && !neverLeft(one)),
      escalations: everyones.filter(
        (one) => given && isLater(one) && one.verb === "ESCALATION" && one.row.from_agent_id === viewer,
      ),
    };
    const assignments = (given ? mail.to : [me]).map((address) => {
      const delivery = recipients.find((recipient) => partyOf(config, recipient.address) === address);
      return assignmentOf(reading, task, rivals, address, delivery);
    });
    tasks.push({ ...task, assignments });
  }
  return tasks;
}

/** By its id, without what was given again since; or exactly one, by the message_id of its TASK mail. */
export async function tasksNamed(reading: OwnReading, name: string): Promise<Task[]> {
  const id = name.trim().replace(/^task:/i, "");
  if (isTaskId(id)) {
    return (await tasksWithId(reading, id))
      .map((task) => ({ ...task, assignments: task.assignments.filter(({ superseded }) => !superseded) }))
      .filter(({ assignments }) => assignments.length > 0);
  }
  const row = await findVisible(reading.db, reading.viewer, bracketed(name));
  const subject = row && readSubject(row.subject);
  return subject ? (await tasksWithId(reading, subject.id)).filter(({ mail }) => mail.row.seq === row.seq) : [];
}

/** `Re: TASK:id` is talk about a task, unless its writer had no part in an earlier one. */
function givesTask(mail: TaskMail, earlier: TaskMail[]): boolean {
  const isAbout = (task: TaskMail) =>
    task.row.thread_id === mail.row.thread_id || task.sender === mail.sender || isAddressedTo(task, mail.sender ?? "");
  return !mail.isReply || !(isAutoReply(mail.row) || earlier.some(isAbout));
}

/** Cc only watches. Outside mail may have reached the agent under another address, such as the shared account's. */
function isAssignedTo({ config, viewer }: OwnReading, mail: TaskMail, me: string): boolean {
  if (!mail.row.received) return false;
  if (mail.to.includes(me)) return true;
  const isMine = (party: string) => party === me || (isOwnersAccount(config, party) && party.includes(`+${viewer}@`));
  return mail.row.from_agent_id === null && !mail.cc.some(isMine);
}

function assignmentOf(
  { config, viewer }: OwnReading,
  task: Omit<Task, "assignments">,
  rivals: Rivals,
  address: string,
  delivery: Recipient | undefined,
): Assignment {
  const { mail: own, delegator } = task;
  const me = localAddress(config, viewer);
  const reaches = (mail: TaskMail, party: string) =>
    mail.row.from_agent_id === null ? party === me : isAddressedTo(mail, party);
  const successor = task.later.find(
    (mail) =>
      rivals.has(mail.row.message_id) &&
      mail.sender === delegator &&
      mail.row.sender_verified >= own.row.sender_verified &&
      (mail.to.includes(address) || (!isLocalDomain(config, delegator) && reaches(mail, address))),
  );
  // A mail is about the TASK that it replies to; failing that, about the latest between its two parties.
  const isAboutThis = (mail: TaskMail, to: string, mayBeMeant: (rival: TaskMail) => boolean) => {
    const named = mail.references.flatMap((id) => rivals.get(id) ?? []).findLast(mayBeMeant);
    if (named) return named.row.seq === own.row.seq;
    return reaches(mail, to) && mail.row.seq < (successor?.row.seq ?? Number.POSITIVE_INFINITY);
  };
  const isNotPassedOn = ({ row, sender }: TaskMail) => row.seq === own.row.seq || sender !== address;
  const isDelegators = ({ sender }: TaskMail) => sender === delegator;

  const reports = task.later.filter((mail) => stateReportedBy(mail) && isAboutThis(mail, delegator, isNotPassedOn));
  const cancels = task.later.filter(
    (mail) => mail.verb === "CANCEL" && reaches(mail, address) && isAboutThis(mail, address, isDelegators),
  );
  const counted = [...writtenBy(config, address, own, reports), ...writtenBy(config, delegator, own, cancels)];
  const doubted = [...reports.filter(({ sender }) => sender === address), ...cancels.filter(isDelegators)].filter(
    (mail) => !counted.includes(mail),
  );

  let state: State = "assigned";
  let answer: TaskMail | undefined;
  for (const mail of counted.sort((a, b) => a.row.seq - b.row.seq)) {
    const next = stateReportedBy(mail) ?? "cancelled";
    if (MAY_FOLLOW[state]?.includes(next) ?? true) [state, answer] = [next, mail];
  }
  if (state === "assigned" && delivery?.status === "cancelled") state = "cancelled";
  if (state === "assigned" && (delivery?.status === "failed" || delivery?.report === "bounced"))
    state = "undeliverable";
  const assignment = { address, state, answer, delivery, superseded: successor !== undefined, doubted };
  return successor && isOpen(assignment) ? { ...assignment, state: "replaced" } : assignment;
}

/** Anything may follow a state that is not here. */
export const MAY_FOLLOW: Partial<Record<State, State[]>> = {
  working: ["working", "completed", "failed", "cancelled"],
  failed: ["completed", "cancelled"],
  completed: [],
  cancelled: [],
};

export const REPORTED = { ACK: "acknowledged", STATUS: "working", RESULT: "completed", ERROR: "failed" } as const;

function stateReportedBy({ verb, isReply, row }: TaskMail): State | undefined {
  // A plain reply shows that somebody is on it. An out-of-office notice does not.
  if (verb === "TASK") return isReply && !isAutoReply(row) ? "working" : undefined;
  // What Mailroom passes on to a callback is not its sender's own answer.
  const isPassedOn = row.automated && row.mail_id !== null && row.in_reply_to === null;
  return verb === "CANCEL" || verb === "ESCALATION" || isPassedOn ? undefined : REPORTED[verb];
}
