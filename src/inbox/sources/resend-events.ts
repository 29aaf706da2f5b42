// Acts on Resend's webhook events. Each may come twice, and the second changes nothing.
import * as z from "zod";
import { SECOND } from "../../core/clock.js";
import { MailroomError } from "../../core/errors.js";
import { awaitsProviderId } from "../../store/sources.js";
import type { Inbox } from "../inbox.js";
import type { ReportedRecipient } from "../reading/reader.js";
import { applyReport } from "../reports.js";
import { bareAddress, receiveFromResend } from "./resend-received.js";

const ACTIONS = new Map<string, ReportedRecipient["action"]>([
  ["email.delivered", "delivered"],
  ["email.bounced", "failed"],
  ["email.failed", "failed"],
  ["email.suppressed", "failed"],
  ["email.complained", "complained"],
]);

const CLOCK_SLACK_MS = 60 * SECOND;

const text = z.string().nullish();
const eventSchema = z.object({ type: z.string(), created_at: text, data: z.unknown() });
const dataSchema = z.object({
  email_id: z.string().min(1),
  message_id: text,
  to: z.array(z.string()).nullish(),
  bounce: z.object({ type: text, message: text }).nullish(),
  failed: z.object({ reason: text }).nullish(),
  suppressed: z.object({ message: text }).nullish(),
});

export async function receiveResendEvent(inbox: Inbox, body: Buffer): Promise<object> {
  const { type, created_at, data } = understood(() => eventSchema.parse(JSON.parse(body.toString())));
  const action = ACTIONS.get(type);
  if (!action && type !== "email.received") return { applied: false };
  const { email_id, message_id, to, bounce, failed, suppressed } = understood(() => dataSchema.parse(data));
  if (!action) return receiveFromResend(inbox, email_id);

  const diagnostic = bounce?.message ?? failed?.reason ?? suppressed?.message ?? "";
  const addresses = to?.length ? to.map(bareAddress) : [""];
  // One cause for several addresses does not say which of them is dead.
  const hard = bounce?.type === "Permanent" && addresses.length === 1;
  // Asked first: a mail that is recorded in between is then found by the report.
  const early = await awaitsProviderId(
    inbox.store.db,
    (Date.parse(created_at ?? "") || inbox.clock.now()) + CLOCK_SLACK_MS,
  );
  const applied = await applyReport(inbox, {
    providerId: email_id,
    messageId: message_id?.replace(/^<?(.+?)>?$/, "<$1>"),
    recipients: addresses.map((address) => ({ address, action, status: null, diagnostic, hard })),
    unsent: type === "email.failed",
    source: "Resend",
  });
  if (applied || !early) return { applied };
  throw new MailroomError("invalid_state", "The event may be about a mail whose sending is not recorded yet.", {
    retryable: true,
  });
}

function understood<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new MailroomError("invalid_argument", "The body must be a Resend event, with type and data.email_id.", {
      cause,
    });
  }
}
