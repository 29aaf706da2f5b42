// The tools that send mail.
import * as z from "zod";
import { STATUSES } from "../../core/mail.js";
import { entrySchema } from "../../outbox/entries.js";
import { entryFields } from "../../outbox/fields.js";
import { rulingSchema, shownMailSchema } from "../../outbox/preview.js";
import { seeThrough } from "../admitted.js";
import { offerForApproval } from "../approval.js";
import { defineTool, SENDS } from "../tool.js";

const seconds = z.number().min(0).max(3600);
const wait_seconds = seconds.optional().describe("Wait this long for the outcome");

export const emailEnqueue = defineTool({
  name: "email_enqueue",
  title: "Send an email",
  description:
    "Send an email. It is saved to the outbox and sent in the background, with retries. " +
    "Accepted is not sent: read status, and use wait_seconds or email_flush to learn the outcome.",
  input: entryFields.extend({
    wait_seconds,
    dry_run: z.boolean().optional().describe("Only show the composed mail and what policy would do"),
  }),
  // A dry run makes no entry, so it has only the last three of these, and warnings.
  output: entrySchema.partial().extend({
    duplicate: z.boolean().optional(),
    dry_run: z.boolean().optional(),
    mail: shownMailSchema.optional(),
    policy: rulingSchema.optional(),
  }),
  annotations: SENDS,
  async handler({ wait_seconds, dry_run, ...fields }, call) {
    if (dry_run) return { dry_run, ...(await call.session.preview(fields)) };
    return seeThrough(await call.session.enqueue(fields), call, wait_seconds);
  },
});

const { body, markdown, cc, to, attachments, idempotency_key } = entryFields.shape;
const answerOutput = entrySchema.extend({ duplicate: z.boolean() });

export const emailReply = defineTool({
  name: "email_reply",
  title: "Reply to a message",
  description:
    "Reply to a message in its thread. Recipients and subject are filled in. Do not answer automated mail or mere thanks.",
  input: z.object({
    ...{ message_id: z.string(), body: body.describe("Plain text"), markdown, reply_all: z.boolean().optional() },
    ...{ cc, attachments, idempotency_key, wait_seconds },
  }),
  output: answerOutput,
  annotations: SENDS,
  handler: async ({ wait_seconds, ...order }, call) => seeThrough(await call.session.reply(order), call, wait_seconds),
});

export const emailForward = defineTool({
  name: "email_forward",
  title: "Forward a message",
  description: "Forward a message, with its attachments, to someone who has not seen it. It starts a new thread.",
  input: z.object({
    message_id: z.string(),
    to,
    body: body.describe("Your note"),
    cc,
    attachments,
    idempotency_key,
    wait_seconds,
  }),
  output: answerOutput,
  annotations: SENDS,
  handler: async ({ wait_seconds, ...order }, call) =>
    seeThrough(await call.session.forward(order), call, wait_seconds),
});

export const emailFlush = defineTool({
  name: "email_flush",
  title: "Send what is due",
  description:
    "Send all mail that is due, open digests included, and wait for the outcomes. Also reports what you enqueued " +
    "since your last flush. Named ids skip a retry delay or digest window, never a send_at or a hold.",
  input: z.object({
    ids: z.array(z.string()).max(1000).optional().describe("Only these entries"),
    timeout_seconds: seconds.optional().describe("Default 30"),
  }),
  output: z.object({
    counts: z.object(Object.fromEntries(STATUSES.map((status) => [status, z.int()]))),
    entries: z.array(entrySchema),
    omitted: z.int().describe("Entries that are counted but did not fit; see outbox_list"),
    timed_out: z.boolean(),
    warnings: z.array(z.string()),
  }),
  annotations: SENDS,
  async handler(args, call) {
    const { session, signal, onProgress } = call;
    const result = await session.flush({ ...args, signal, onProgress });
    // A digest is held only once it is composed, so this is the first chance to ask about it.
    const held = args.ids?.length ? result.entries.filter(({ status }) => status === "held") : [];
    let decided = false;
    for (const entry of new Map(held.map((one) => [one.message_id, one])).values()) {
      if ((await offerForApproval(entry, call)).status !== "held") decided = true;
    }
    return decided ? session.flush({ ...args, signal }) : result;
  },
});
