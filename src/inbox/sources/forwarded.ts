// Takes raw MIME from a forwarder. The envelope is the body's first line, so that the signature covers it.
import { resolveInbound } from "../../agents/addresses.js";
import { MailroomError, quote } from "../../core/errors.js";
import type { Inbox } from "../inbox.js";
import { ingestMail } from "../ingest.js";

export const LONGEST_ENVELOPE = 64 * 1024;

export async function receiveForwarded(inbox: Inbox, body: Buffer) {
  const end = body.subarray(0, LONGEST_ENVELOPE).indexOf("\n");
  const named = recipientsIn(body.toString("utf8", 0, Math.max(end, 0)));
  if (!named || end + 1 === body.length) {
    throw new MailroomError(
      "invalid_argument",
      'The body must be one line such as {"to":["agent@example.com"]}, and then the raw mail.',
    );
  }
  const recipients: string[] = [];
  for (const address of named)
    if (await resolveInbound(inbox.store.db, inbox.config, address)) recipients.push(address);
  if (recipients.length === 0) throw new MailroomError("recipient_not_allowed", `No mailbox here is ${quote(named)}.`);
  const { message_id, duplicate } = await ingestMail(inbox, body.subarray(end + 1), { source: "webhook", recipients });
  return { message_id, duplicate };
}

function recipientsIn(line: string): string[] | undefined {
  try {
    const to: unknown[] = [JSON.parse(line).to].flat();
    return to.length > 0 && to.every((address) => typeof address === "string") ? to : undefined;
  } catch {
    return undefined;
  }
}
