// Lists, searches and waits for one agent's mail.

import * as z from "zod";
import { SECOND } from "../core/clock.js";
import { MailroomError } from "../core/errors.js";
import { cursorOf, fitting, positionOf } from "../core/page.js";
import { parseTime } from "../core/time.js";
import { countUnread } from "../store/mailboxes.js";
import {
  type Folder,
  listFolder,
  type MessageFilter,
  matching,
  type SeenMessage,
  visibleTo,
} from "../store/messages.js";
import { currentThreadId } from "../store/threads.js";
import { wordsOf } from "../store/words.js";
import type { Arrivals } from "./arrivals.js";
import {
  messageSchema,
  messagesThatFit,
  noticeField,
  noticeFor,
  type Reading,
  requireMessage,
  summaryOf,
  summarySchema,
} from "./messages.js";

const paging = { limit: z.int().min(1).optional().describe("Default 20"), cursor: z.string().optional() };
const from_address = z.string().optional().describe("An address, or part of one");

export const inboxQuery = z.object({
  unread_only: z.boolean().optional(),
  from_address,
  archived: z.boolean().optional().describe("List archived mail instead"),
  ...paging,
});

export const searchQuery = z.object({
  query: z.string().max(2000).optional().describe('Words that must all occur; "quotes" for a phrase'),
  from_address,
  to_address: z.string().optional(),
  after: z.string().optional().describe("ISO 8601 date or time"),
  before: z.string().optional(),
  has_attachments: z.boolean().optional(),
  starred: z.boolean().optional(),
  ...paging,
});

export const waitQuery = z.object({
  thread_id: z.string().optional(),
  from_address,
  subject: z.string().optional().describe("Words in the subject"),
  after: z.string().optional().describe("Only mail that came after this time or message_id"),
  timeout_seconds: z.number().min(0).max(3600).optional().describe("Default 45"),
});

export const listingSchema = z.object({
  ...noticeField,
  messages: z.array(summarySchema),
  unread_count: z.int(),
  next_cursor: z.string().nullable(),
});
export const waitedSchema = z.object({ ...noticeField, messages: z.array(messageSchema), timed_out: z.boolean() });

export type InboxQuery = z.output<typeof inboxQuery>;
export type SearchQuery = z.output<typeof searchQuery>;
export type WaitQuery = z.output<typeof waitQuery>;
export type Listing = z.output<typeof listingSchema>;

type OwnReading = Reading & { viewer: string };

const MOST_PER_PAGE = 100;
// Clients usually give up on a call after 60 seconds.
export const DEFAULT_WAIT_SECONDS = 45;
const MOST_AWAITED = 20;

const limitOf = ({ limit = 20 }: { limit?: number }) => Math.min(limit, MOST_PER_PAGE);

export async function listInbox(reading: OwnReading, query: InboxQuery): Promise<Listing> {
  const folder: Folder = query.archived ? "archive" : query.unread_only ? "unread" : "inbox";
  const page = { order: "desc" as const, position: positionOf(query.cursor)[0], limit: limitOf(query) + 1 };
  const rows = await listFolder(reading.db, reading.viewer, folder, { from: query.from_address }, page);
  return listingOf(reading, rows, limitOf(query), (row) => row.arrival ?? 0);
}

/** Over all that the viewer may read, sent and received, newest first. */
export async function searchMail(reading: Reading, query: SearchQuery): Promise<Listing> {
  const time = (name: "after" | "before") => (query[name]?.trim() ? parseTime(query[name], name, "utc") : undefined);
  const filter: MessageFilter = {
    ...{
      query: query.query,
      from: query.from_address,
      to: query.to_address,
      after: time("after"),
      before: time("before"),
    },
    ...{ hasAttachments: query.has_attachments, starred: query.starred },
  };
  const [position] = positionOf(query.cursor);
  const rows = await visibleTo(reading.db, reading.viewer)
    .where(matching(filter))
    .$if(position !== undefined, (found) => found.where("messages.seq", "<", position ?? 0))
    .orderBy("messages.seq", "desc")
    .limit(limitOf(query) + 1)
    .execute();
  return listingOf(reading, rows, limitOf(query), (row) => row.seq);
}

async function listingOf(
  reading: Reading,
  rows: SeenMessage[],
  limit: number,
  positionIn: (row: SeenMessage) => number,
): Promise<Listing> {
  const messages = fitting(
    rows.slice(0, limit).map((row) => summaryOf(reading, row)),
    reading.limitBytes,
  );
  const last = rows[messages.length - 1];
  return {
    ...noticeFor(messages),
    messages,
    unread_count: reading.viewer ? await countUnread(reading.db, reading.viewer) : 0,
    next_cursor: last && rows.length > messages.length ? cursorOf(positionIn(last)) : null,
  };
}

/** A number must match whole, or a wait for TASK:1 would end with TASK:12. */
function hasWords(subject: string, words: string[]): boolean {
  const own = wordsOf(subject);
  return words.every((word) => own.some((one) => (/\d/.test(word) ? one === word : one.startsWith(word))));
}

/** Oldest first. It marks nothing read, so a result that never reaches its caller loses nothing. */
export async function waitForMail(reading: OwnReading, arrivals: Arrivals, query: WaitQuery, signal?: AbortSignal) {
  const { db, viewer } = reading;
  const after = query.after?.trim();
  const since = after && /[@<]/.test(after) ? await requireMessage(reading, after) : undefined;
  const time = after && !since ? parseTime(after, "after", "utc") : since?.arrival ? undefined : since?.created_at;
  if (/[@<]/.test(query.thread_id ?? "")) {
    throw new MailroomError(
      "invalid_argument",
      "thread_id: that is a message_id. Give the thread_id of the same entry or message.",
    );
  }
  const words = wordsOf(query.subject ?? "");
  const fits = (row: SeenMessage) => row.created_at > (time ?? 0) && hasWords(row.subject, words);

  let found: SeenMessage[] = [];
  const look = async () => {
    // The thread may be merged into another while we wait.
    const threadId = query.thread_id?.trim() && (await currentThreadId(db, query.thread_id.trim()));
    for (let position = since?.arrival ?? undefined; found.length < MOST_AWAITED; ) {
      const rows = await listFolder(
        db,
        viewer,
        "unread",
        { threadId, from: query.from_address },
        { order: "asc", position, limit: 200 },
      );
      found = [...found, ...rows.filter(fits)];
      if (rows.length < 200) break;
      position = rows.at(-1)?.arrival ?? undefined;
    }
    return found.length > 0;
  };
  const arrived = await arrivals.until(viewer, look, (query.timeout_seconds ?? DEFAULT_WAIT_SECONDS) * SECOND, signal);
  const messages = await messagesThatFit(reading, found.slice(0, MOST_AWAITED), reading.limitBytes);
  return { ...noticeFor(messages), messages, timed_out: !arrived };
}
