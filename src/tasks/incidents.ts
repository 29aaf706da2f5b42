// What has gone wrong with a task, and how far up the chain each matter has got.
import type { Status } from "../core/mail.js";
import { sendingOf } from "../store/tasks.js";
import { isAutoReply, type OwnReading, type TaskMail, writtenBy } from "./mail.js";
import { type Assignment, isOpen, type Task } from "./state.js";

export const DEADLINE = "deadline";

export interface Step {
  /** `deadline`, or the address of the assignee that failed. */
  cause: string;
  /** From 1. */
  level: number;
  mail: TaskMail;
  status: Status;
  /** When it left, or is to leave if it waits for quota. */
  leavesAt: number;
  acknowledgement?: TaskMail;
}

export interface Incident {
  cause: string;
  assignments: Assignment[];
}

export function stepKey(taskId: string, cause: string, level: number): string {
  return `task:${taskId}:escalation:${level}:${cause}`;
}

export function isOverdue(task: Task, assignment: Assignment, now: number): boolean {
  return isOpen(assignment) && task.deadline !== undefined && now >= task.deadline;
}

/** Each failure is its own matter. All who miss the deadline are one, or a wide task would flood the chain. */
export function incidentsOf(task: Task, now: number): Incident[] {
  const failures = task.assignments.filter(({ state }) => state === "failed" || state === "undeliverable");
  const late = task.assignments.filter((assignment) => isOverdue(task, assignment, now));
  return [
    ...failures.map((assignment) => ({ cause: assignment.address, assignments: [assignment] })),
    ...(late.length > 0 ? [{ cause: DEADLINE, assignments: late }] : []),
  ];
}

/** Oldest first. */
export async function stepsOf({ db, config }: OwnReading, task: Task): Promise<Step[]> {
  const steps: Step[] = [];
  for (const mail of task.escalations) {
    const sending = await sendingOf(db, mail.row.mail_id ?? 0);
    const [, level, cause] = sending?.dedupe_key?.match(/^key:task:[^:]+:escalation:(\d+):(.+)$/) ?? [];
    if (!sending || !cause) continue;
    const answers = task.later.filter(
      ({ verb, isReply, row }) =>
        row.seq > mail.row.seq &&
        (row.received || row.thread_id === mail.row.thread_id) &&
        (verb === "ACK" || (verb === "ESCALATION" && isReply && !isAutoReply(row))),
    );
    const [acknowledgement] = writtenBy(config, mail.to[0] ?? "", mail, answers);
    const leavesAt = sending.send_at ?? mail.row.created_at;
    steps.push({ cause, level: Number(level), mail, status: sending.status, leavesAt, acknowledgement });
  }
  return steps;
}
