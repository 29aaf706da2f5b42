// The REST routes, as plain data. The router and the OpenAPI document are both made from it.
import * as z from "zod";
import { isLocalDomain } from "../../agents/addresses.js";
import { MailroomError } from "../../core/errors.js";
import { readInput } from "../../core/input.js";
import { noticeField, requireMessage } from "../../inbox/messages.js";
import { threadSchema } from "../../inbox/threads.js";
import type { Admission } from "../../outbox/admit.js";
import { entryFields } from "../../outbox/fields.js";
import type { Session } from "../../session/session.js";
import {
  folderQuery,
  folderSchema,
  pageFields,
  readFolder,
  restMessageSchema,
  showMessage,
  withStatus,
} from "./messages.js";
import { statusOfEntry, statusSchema } from "./status.js";

export interface Route<Input extends z.ZodObject = z.ZodObject, Output extends z.ZodObject = z.ZodObject> {
  name: string;
  method: "GET" | "POST" | "DELETE";
  /** It may have one `{id}`. */
  path: string;
  summary: string;
  /** Set when the input is a JSON body, and Idempotency-Key is heeded. Otherwise the input is the query. */
  takesBody?: true;
  input: Input;
  output: Output;
  handler(
    input: z.output<Input>,
    call: { session: Session; id: string; idempotencyKey?: string },
  ): Promise<z.input<Output>>;
}

function route<Input extends z.ZodObject, Output extends z.ZodObject>(definition: Route<Input, Output>): Route {
  return definition as unknown as Route;
}

const NOTHING = z.object({});

const send = route({
  name: "send",
  method: "POST",
  path: "/email/send",
  summary: "Send a mail. It is on disk when this returns, and mail between agents has arrived.",
  takesBody: true,
  input: entryFields
    .pick({ to: true, cc: true, bcc: true, subject: true, in_reply_to: true, reply_to: true, attachments: true })
    .extend({ body_text: z.string().optional(), body_html: z.string().optional() })
    .extend(entryFields.pick({ send_at: true, severity: true, queue_if_limited: true }).shape),
  output: restMessageSchema.pick({ message_id: true, thread_id: true, delivery_type: true, warnings: true }).extend({
    ...statusSchema.shape,
    duplicate: z.boolean().describe("The Idempotency-Key was known, so nothing new was sent"),
  }),
  async handler({ body_text: body, body_html: html, ...fields }, { session, idempotencyKey }) {
    if (body === undefined && !html && !fields.attachments?.length)
      throw new MailroomError("invalid_argument", "The mail has no content. Give body_text or body_html.");
    const key = readInput(entryFields.pick({ idempotency_key: true }), { idempotency_key: idempotencyKey });
    const entry = await session.enqueue({ ...fields, ...key, body, html });
    const { message_id, thread_id, internal } = await factsOf(entry, session);
    const delivery_type = internal ? ("internal" as const) : ("external" as const);
    return {
      message_id,
      thread_id,
      delivery_type,
      ...statusOfEntry(entry),
      duplicate: entry.duplicate,
      warnings: entry.warnings,
    };
  },
});

async function factsOf({ duplicate, message_id, thread_id, recipients }: Admission, { config, caller }: Session) {
  try {
    // As the operator sees it, since a replay must work also after the sender has deleted its copy.
    return await requireMessage({ ...caller.reading, viewer: undefined }, message_id ?? "");
  } catch (error) {
    if (duplicate || !message_id || !thread_id) throw error;
    // The mail is stored, and an error would have it sent again.
    return { message_id, thread_id, internal: recipients.every(({ address }) => isLocalDomain(config, address)) };
  }
}

const folder = (name: "inbox" | "sent", summary: string) =>
  route({
    name,
    method: "GET",
    path: `/email/${name}`,
    summary,
    input: folderQuery,
    output: folderSchema,
    handler: (query, { session }) => readFolder(session, name, query),
  });

const thread = route({
  name: "thread",
  method: "GET",
  path: "/email/thread/{id}",
  summary: "Read a thread, oldest message first, 1,000 to a page.",
  input: folderQuery.pick({ cursor: true }),
  output: threadSchema.omit({ next_cursor: true }).extend({ messages: z.array(restMessageSchema), ...pageFields }),
  async handler({ cursor }, { session, id }) {
    const { next_cursor, ...page } = await session.thread({ thread_id: id, cursor });
    const messages = await Promise.all(page.messages.map((message) => withStatus(session, message)));
    return { ...page, messages, has_more: next_cursor !== null, cursor: next_cursor };
  },
});

const readMessage = route({
  name: "read_message",
  method: "GET",
  path: "/email/message/{id}",
  summary: "Read a message, and mark it read.",
  input: z.object({ include_quoted: z.boolean().optional().describe("Keep quoted history") }),
  output: restMessageSchema.extend(noticeField),
  handler: async (query, { session, id }) => withStatus(session, await session.message({ ...query, message_id: id })),
});

const deleteMessage = route({
  name: "delete_message",
  method: "DELETE",
  path: "/email/message/{id}",
  summary: "Hide a message from yourself. Others keep it, and mail that waits is still sent.",
  input: NOTHING,
  output: restMessageSchema.extend({ deleted: z.boolean() }),
  async handler(_input, { session, id }) {
    const message = await showMessage(session, await requireMessage(session.caller.reading, id));
    await session.mark([id], { deleted: true });
    return { ...message, deleted: true };
  },
});

const star = route({
  name: "star_message",
  method: "POST",
  path: "/email/message/{id}/star",
  summary: "Star a message, or take its star away.",
  input: NOTHING,
  output: restMessageSchema,
  async handler(_input, { session, id }) {
    const message = await showMessage(session, await requireMessage(session.caller.reading, id));
    await session.mark([id], { starred: !message.starred });
    return { ...message, starred: !message.starred };
  },
});

const figure = z.int().nullable();
const period = z.object({ used: figure, limit: figure, remaining: figure, resets_at: z.string().nullable() });
const NO_QUOTA = { used: null, limit: null, remaining: null, resets_at: null };

const account = route({
  name: "account",
  method: "GET",
  path: "/email/account",
  summary: "Show your address, tier, reputation and quota.",
  input: NOTHING,
  output: z.object({
    agent_id: z.string(),
    email_address: z.string().nullable(),
    status: z.enum(["active", "frozen"]),
    send_tier: z.string().nullable(),
    reputation_score: z.number().nullable().describe("From 0 to 1; null for the owner"),
    sending_frozen: z.boolean(),
    frozen_reason: z.string().nullable(),
    total_sent: z.int(),
    total_received: z.int(),
    total_bounced: z.int(),
    total_spam_complaints: z.int(),
    rate_limits: z.object({ hourly: period, daily: period }).describe("Each figure is null for an owner with no quota"),
    warnings: z.array(z.string()),
  }),
  async handler(_input, { session }) {
    const { agent_id, address, quota, reputation, frozen_reason, totals, warnings } = await session.account();
    return {
      agent_id,
      email_address: address,
      status: frozen_reason === null ? ("active" as const) : ("frozen" as const),
      send_tier: quota?.tier ?? null,
      reputation_score: reputation,
      sending_frozen: frozen_reason !== null,
      frozen_reason,
      total_sent: totals.sent,
      total_received: totals.received,
      total_bounced: totals.bounced,
      total_spam_complaints: totals.complaints,
      rate_limits: { hourly: quota?.hourly ?? NO_QUOTA, daily: quota?.daily ?? NO_QUOTA },
      warnings,
    };
  },
});

export const ROUTES = [
  send,
  folder("inbox", "List received mail, newest first. It marks nothing read."),
  folder("sent", "List your own mail, newest first, whatever its status."),
  thread,
  readMessage,
  deleteMessage,
  star,
  account,
];
