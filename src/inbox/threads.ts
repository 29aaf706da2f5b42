// A thread as callers see it, oldest message first.
import * as z from "zod";
import type { Config } from "../config/config.js";
import { parseMessageIds } from "../core/address.js";
import { isoTime } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { type Part, STATUSES } from "../core/mail.js";
import { cursorOf, fittingText, jsonBytes, positionOf } from "../core/page.js";
import type { Db } from "../store/schema.js";
import { currentThreadId, headersOfThread, messagesOfThread, threadOfMessage } from "../store/threads.js";

const addresses = z.array(z.string());

export const messageSchema = z.object({
  message_id: z.string(),
  thread_id: z.string(),
  from_address: z.string(),
  from_agent_id: z.string().nullable(),
  to_addresses: addresses,
  cc_addresses: addresses,
  subject: z.string(),
  body_text: z.string(),
  offset: z.int().optional().describe("Set when body_text continues a long body from this character"),
  next_offset: z.int().optional().describe("Set when the body goes on in the next page"),
  direction: z.enum(["outbound", "inbound"]),
  delivery_type: z.enum(["internal", "external"]),
  status: z.enum(STATUSES).optional().describe("For outbound mail: whether it has really gone"),
  sender_verified: z.boolean(),
  automated: z.boolean(),
  attachments: z.array(z.object({ index: z.int(), filename: z.string(), content_type: z.string(), size: z.int() })),
  in_reply_to: z.string().nullable(),
  read_at: z.string().nullable(),
  starred: z.boolean(),
  created_at: z.string(),
});

export const threadSchema = z.object({
  thread_id: z.string(),
  subject: z.string(),
  participant_addresses: addresses,
  messages: z.array(messageSchema),
  next_cursor: z.string().nullable(),
});

export type Message = z.output<typeof messageSchema>;
export type Thread = z.output<typeof threadSchema>;

export interface ThreadQuery {
  thread_id?: string;
  message_id?: string;
  cursor?: string;
}

const MESSAGES_PER_PAGE = 100;
const MOST_PARTICIPANTS = 200;

export async function readThread(db: Db, { settings, secrets }: Config, query: ThreadQuery): Promise<Thread> {
  const thread_id = await threadIdOf(db, query);
  const headers = thread_id ? await headersOfThread(db, thread_id) : [];
  if (!thread_id || !headers[0]) {
    const asked = quote(query.thread_id || query.message_id);
    throw new MailroomError(
      "not_found",
      `No thread is known for ${asked}. Take a thread_id or message_id from an entry.`,
    );
  }
  const everyone = headers.flatMap((row) => [
    row.from_address,
    ...JSON.parse(row.to_addresses),
    ...JSON.parse(row.cc_addresses),
  ]);
  const participant_addresses = [...new Set<string>(everyone)].slice(0, MOST_PARTICIPANTS);
  const thread: Thread = {
    thread_id,
    subject: secrets.redact(headers[0].subject),
    participant_addresses,
    messages: [],
    next_cursor: null,
  };

  const [fromSeq = 0, fromOffset = 0] = positionOf(query.cursor);
  let room = settings.max_result_kb * 1000 - jsonBytes(thread) - 200;
  for (const row of await messagesOfThread(db, thread_id, fromSeq, MESSAGES_PER_PAGE + 1)) {
    const offset = row.seq === fromSeq ? fromOffset : 0;
    const body = secrets.redact(row.body_text).slice(offset);
    const message = { ...messageOf(row), subject: secrets.redact(row.subject), ...(offset ? { offset } : {}) };
    room -= jsonBytes(message) + 1;
    const piece = fittingText(body, Math.max(room, 500));
    const isFirst = thread.messages.length === 0;
    // Only a message that is longer than a whole page is split.
    if (
      !isFirst &&
      (jsonBytes(piece) > room || piece.length < body.length || thread.messages.length === MESSAGES_PER_PAGE)
    ) {
      return { ...thread, next_cursor: cursorOf(row.seq) };
    }
    room -= jsonBytes(piece);
    if (piece.length < body.length) {
      const next_offset = offset + piece.length;
      return {
        ...thread,
        messages: [{ ...message, body_text: piece, next_offset }],
        next_cursor: cursorOf(row.seq, next_offset),
      };
    }
    thread.messages.push({ ...message, body_text: piece });
  }
  return thread;
}

async function threadIdOf(db: Db, { thread_id, message_id }: ThreadQuery): Promise<string | undefined> {
  if (thread_id?.trim()) return currentThreadId(db, thread_id.trim());
  if (!message_id?.trim()) throw new MailroomError("invalid_argument", "Give thread_id or message_id.");
  const [id = ""] = parseMessageIds(`<${message_id.trim().replace(/^<(.*)>$/, "$1")}>`, "message_id");
  return threadOfMessage(db, id);
}

function messageOf(row: Awaited<ReturnType<typeof messagesOfThread>>[number]): Message {
  const parts: Part[] = JSON.parse(row.attachments);
  return {
    message_id: row.message_id,
    thread_id: row.thread_id,
    from_address: row.from_address,
    from_agent_id: null,
    to_addresses: JSON.parse(row.to_addresses),
    cc_addresses: JSON.parse(row.cc_addresses),
    subject: row.subject,
    body_text: "",
    direction: row.direction,
    delivery_type: "external",
    status: row.state === "collecting" ? "pending" : (row.state ?? undefined),
    sender_verified: true,
    automated: false,
    attachments: parts.map(({ filename, contentType, size }, index) => ({
      index,
      filename,
      content_type: contentType,
      size,
    })),
    in_reply_to: row.in_reply_to,
    read_at: isoTime(row.created_at),
    starred: false,
    created_at: isoTime(row.created_at),
  };
}
