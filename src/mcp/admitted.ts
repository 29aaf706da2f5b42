// What a tool does between admitting a mail and answering.
import { toMailroomError } from "../core/errors.js";
import type { Admission } from "../outbox/admit.js";
import type { Entry } from "../outbox/entries.js";
import { offerForApproval } from "./approval.js";
import type { Call } from "./tool.js";

/** Asks the person if the mail is held, and waits if the caller wants to. */
export async function seeThrough(
  { duplicate, ...admitted }: Admission,
  call: Call,
  waitSeconds?: number,
): Promise<Admission> {
  let entry: Entry = admitted;
  const notes: string[] = [];
  try {
    if (!duplicate) entry = await offerForApproval(entry, call);
    if (waitSeconds) entry = await call.session.waitFor(entry.id, waitSeconds, call.signal);
  } catch (thrown) {
    // The mail is stored. An error that says to try again would have it sent twice.
    const { code, retryable, message } = toMailroomError(thrown);
    if (code !== "storage_error" && !retryable) throw thrown;
    call.session.services.log.warn({ entry: entry.id }, `Entry ${entry.id} could not be followed: ${message}`);
    notes.push(OUT_OF_DATE);
  }
  const stillTrue = entry.status === admitted.status ? admitted.warnings : [];
  return { ...entry, warnings: [...new Set([...entry.warnings, ...stillTrue, ...notes])], duplicate };
}

const OUT_OF_DATE =
  "The mail is stored, so do not send it again. The ledger then stopped answering, and this status may be " +
  "out of date: look at outbox_list later.";
