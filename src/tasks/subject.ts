// Reads and writes subjects of the form `RESULT:id title`.

export type Verb = "TASK" | "ACK" | "STATUS" | "RESULT" | "ERROR" | "CANCEL" | "ESCALATION";

export interface TaskSubject {
  verb: Verb;
  id: string;
  title: string;
  isReply: boolean;
}

const ID = "[a-z0-9](?:[\\w.-]{0,98}[a-z0-9])?";
// A space after the colon makes it prose: "Error: disk full" names no task.
const SUBJECT = new RegExp(
  `^((?:(?:re|aw|sv)(?:\\[\\d+\\])? ?: *)*)(task|ack|status|result|error|cancel|escalation):(${ID})(?![\\w.-]*[a-z0-9])[\\s:.,|–—-]*(.*)$`,
  "i",
);

export function isTaskId(text: string): boolean {
  return new RegExp(`^${ID}$`, "i").test(text);
}

export function readSubject(subject: string): TaskSubject | undefined {
  const [, prefix, verb, id, title = ""] = subject.trim().match(SUBJECT) ?? [];
  return verb && id ? { verb: verb.toUpperCase() as Verb, id, title, isReply: Boolean(prefix) } : undefined;
}

export function subjectFor(verb: Verb, { id, title }: { id: string; title: string }): string {
  return `${verb}:${id} ${[...title].slice(0, 200).join("")}`.trim();
}
