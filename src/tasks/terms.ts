// The body of a TASK mail: JSON that an agent on any platform can read, or else plain text.
import { parseMailboxes } from "../core/address.js";
import { isoTime } from "../core/clock.js";
import { isObject } from "../core/json.js";
import { parseTime } from "../core/time.js";

export interface Terms {
  description: string;
  deadline?: number;
  callback?: string;
}

export function writeTerms(id: string, { description, deadline, callback }: Terms, deadlineSeconds?: number): string {
  const body = {
    task_id: id,
    description,
    deadline: deadline === undefined ? undefined : isoTime(deadline),
    deadline_seconds: deadlineSeconds,
    callback,
    how_to_answer: `Reply with the subject ACK:${id}, STATUS:${id}, RESULT:${id} or ERROR:${id}`,
  };
  return JSON.stringify(body, null, 2);
}

/** Anyone may have written it, so a term that cannot be read is simply absent. */
export function readTerms(body: string): Terms {
  // A footer or a signature may follow the JSON.
  const json = [body, body.slice(0, body.indexOf("\n}") + 2), body.split("\n", 1)[0] ?? ""]
    .map((text) => unlessFaulty(() => JSON.parse(text)))
    .find(isObject);
  const { description, deadline, callback } = json ?? {};
  return {
    // In another's JSON, the other keys are part of the work.
    description: typeof description === "string" && json?.how_to_answer ? description : body,
    deadline: unlessFaulty(() => Math.ceil(parseTime(String(deadline), "deadline", "utc"))),
    callback: unlessFaulty(() => parseMailboxes(String(callback), "callback")[0]?.address),
  };
}

function unlessFaulty<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
