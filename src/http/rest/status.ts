// An entry's status in the agent mail API's five words, with the true one beside it.
import * as z from "zod";
import { STATUSES, type Status } from "../../core/mail.js";
import type { Entry } from "../../outbox/entries.js";
import { SUPPRESSED } from "../../outbox/recipients.js";

export const statusSchema = z.object({
  status: z.enum(["queued", "sending", "delivered", "bounced", "failed"]),
  mailroom_status: z.enum(STATUSES).nullable().describe("The exact status; null for mail that you did not send"),
  status_detail: z.string().nullable().describe("Why it waits, or why it did not arrive"),
  entry_id: z.string().nullable().describe("For outbox_cancel, outbox_retry and the commands"),
  suppressed_recipients: z.array(z.string()).describe("Addresses that it does not go to"),
});

type RestStatus = z.output<typeof statusSchema>;

const WORDS: Record<Status, RestStatus["status"]> = {
  pending: "queued",
  held: "queued",
  sending: "sending",
  // "failed" would invite a second copy, and "delivered" is not known.
  uncertain: "sending",
  sent: "delivered",
  partial: "bounced",
  // It has not left and never will.
  captured: "failed",
  failed: "failed",
  cancelled: "failed",
};

export const RECEIVED: RestStatus = {
  status: "delivered",
  mailroom_status: null,
  status_detail: null,
  entry_id: null,
  suppressed_recipients: [],
};

export function statusOfEntry({ id, status, recipients, error, reason }: Entry): RestStatus {
  const suppressed = recipients.filter(({ response }) => response?.startsWith(SUPPRESSED));
  // That API reports suppressed addresses apart, and gives the status of the rest.
  const restHaveIt = recipients.every((one) => one.status === "sent" || suppressed.includes(one));
  const word = status === "partial" && restHaveIt ? "delivered" : WORDS[status];
  const cameBack = (word === "delivered" || word === "failed") && recipients.some(({ report }) => report === "bounced");
  return {
    status: cameBack ? "bounced" : word,
    mailroom_status: status,
    status_detail: [reason, error].filter(Boolean).join(" ") || null,
    entry_id: id,
    suppressed_recipients: suppressed.map(({ address }) => address),
  };
}
