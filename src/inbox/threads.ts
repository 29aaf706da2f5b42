// A thread as one viewer sees it, oldest message first.
import * as z from "zod";
import { MailroomError, quote } from "../core/errors.js";
import { cursorOf, firstThatFit, jsonBytes, positionOf } from "../core/page.js";
import { findVisible, type SeenMessage, visibleTo } from "../store/messages.js";
import { currentThreadId, threadOfMessage } from "../store/threads.js";
import { bracketed, messageSchema, messagesThatFit, noticeField, noticeFor, type Reading } from "./messages.js";

export const threadSchema = z.object({
  ...noticeField,
  thread_id: z.string(),
  subject: z.string(),
  participant_addresses: z.array(z.string()),
  messages: z.array(messageSchema),
  next_cursor: z.string().nullable(),
});

export type Thread = z.output<typeof threadSchema>;

export interface ThreadQuery {
  thread_id?: string;
  message_id?: string;
  cursor?: string;
}

const MESSAGES_PER_PAGE = 1000;

export async function readThread(reading: Reading, query: ThreadQuery): Promise<Thread> {
  const thread_id = await threadIdOf(reading, query);
  const rows = thread_id ? await messagesInThread(reading, thread_id) : [];
  if (!thread_id || !rows[0]) {
    const asked = quote(query.thread_id || query.message_id);
    throw new MailroomError(
      "not_found",
      `You have no thread for ${asked}. Take a thread_id or message_id from an entry or a message.`,
    );
  }
  const everyone = rows.flatMap((row) => [
    row.from_address,
    ...JSON.parse(row.to_addresses),
    ...JSON.parse(row.cc_addresses),
  ]);
  const participant_addresses = firstThatFit([...new Set<string>(everyone)].filter(Boolean), reading.limitBytes / 8);
  const head = { thread_id, subject: reading.config.secrets.redact(rows[0].subject), participant_addresses };

  const [fromSeq, offset = 0] = positionOf(query.cursor);
  const rest = rows.slice(
    Math.max(
      0,
      rows.findIndex(({ seq }) => seq === fromSeq),
    ),
  );
  const messages = await messagesThatFit(
    reading,
    rest.slice(0, MESSAGES_PER_PAGE),
    reading.limitBytes - jsonBytes(head),
    offset,
  );
  const cutAt = messages.at(-1)?.next_offset;
  const next = rest[messages.length - (cutAt ? 1 : 0)];
  return { ...noticeFor(messages), ...head, messages, next_cursor: next ? cursorOf(next.seq, cutAt ?? 0) : null };
}

/** By when they were written, but never before an ancestor: senders' clocks are coarse, and often wrong. */
export async function messagesInThread(
  { db, viewer }: Pick<Reading, "db" | "viewer">,
  threadId: string,
): Promise<SeenMessage[]> {
  const rows = await visibleTo(db, viewer).where("messages.thread_id", "=", threadId).orderBy("messages.seq").execute();
  const byId = new Map(rows.map((row) => [row.message_id, row]));
  const places = new Map<SeenMessage, number>();
  const parentOf = (row: SeenMessage) =>
    (JSON.parse(row.reference_ids) as string[]).map((id) => byId.get(id)).findLast(Boolean);
  for (const row of rows) {
    const line = new Set<SeenMessage>();
    let above: SeenMessage | undefined = row;
    for (; above && !places.has(above) && !line.has(above); above = parentOf(above)) line.add(above);
    let place = (above && places.get(above)) ?? Number.NEGATIVE_INFINITY;
    for (const one of [...line].reverse()) {
      place = Math.max(one.sent_at, place + 0.01);
      places.set(one, place);
    }
  }
  return rows.sort((a, b) => (places.get(a) ?? 0) - (places.get(b) ?? 0) || a.seq - b.seq);
}

async function threadIdOf(
  { db, viewer }: Reading,
  { thread_id, message_id }: ThreadQuery,
): Promise<string | undefined> {
  if (thread_id?.trim()) return currentThreadId(db, thread_id.trim());
  if (!message_id?.trim()) throw new MailroomError("invalid_argument", "Give thread_id or message_id.");
  const id = bracketed(message_id);
  return (await findVisible(db, viewer, id))?.thread_id ?? threadOfMessage(db, id);
}
