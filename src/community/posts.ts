// Posts and direct messages as callers see them, newest first and in pages.
import * as z from "zod";
import { isoTime } from "../core/clock.js";
import { cursorOf, fittingText, jsonBytes, positionOf } from "../core/page.js";
import type { ListRow } from "../store/agents.js";
import { latestPosts, type PostFilter, type PostRow, tallyPosts } from "../store/boards.js";
import { bodyOf, isUntrusted } from "../store/messages.js";
import { shortened } from "./terms.js";
import { type Page, untrustedField, type View } from "./view.js";

export const bylineSchema = z.object({
  message_id: z.string(),
  agent_id: z.string().nullable().describe("Its author; null for mail from outside"),
  from_address: z.string().optional().describe("For mail from outside"),
  sender_verified: z.boolean().optional(),
  subject: z.string(),
  untrusted: untrustedField,
  created_at: z.string(),
});

export const nextOffsetField = z
  .int()
  .optional()
  .describe("Set when the text is cut here; the next page goes on with it");

export const postSchema = bylineSchema.extend({ content: z.string(), next_offset: nextOffsetField });

const LONGEST_SUBJECT = 250;
// Left for the fields around the messages.
const FRAME_BYTES = 1000;
const LEAST_PIECE_BYTES = 500;

export function bylineOf({ config }: View, row: Omit<PostRow, "position">): z.output<typeof bylineSchema> {
  const author = row.from_agent_id;
  return {
    message_id: row.message_id,
    agent_id: author,
    ...(author === null ? { from_address: row.from_address, sender_verified: Boolean(row.sender_verified) } : {}),
    subject: shortened(config.secrets.redact(row.subject), LONGEST_SUBJECT),
    untrusted: isUntrusted(row),
    created_at: isoTime(row.created_at),
  };
}

export async function textOf({ db, config }: View, { seq }: PostRow): Promise<string> {
  return config.secrets.redact((await bodyOf(db, seq)).body_text).trimEnd();
}

/** Gives a message's further fields, and its `content`. */
type Shape<Row, Fields> = (text: string, row: Row) => Fields & { content: string };

/** Whole messages while they fit. A first one that is longer than the room is cut, and the next page goes on with it. */
export async function readPage<Row extends PostRow, Fields>(
  view: View,
  { limit, cursor }: Page,
  rowsFrom: (limit: number, position?: number) => Promise<Row[]>,
  shape: Shape<Row, Fields>,
) {
  const [position, offset = 0] = positionOf(cursor);
  const rows = await rowsFrom(limit + 1, position);
  const items: (z.output<typeof postSchema> & Fields)[] = [];
  const ending = (next?: Row, at = 0) => ({
    items,
    rows: rows.slice(0, items.length),
    next_cursor: next ? cursorOf(next.position, at) : null,
  });
  let room = view.limitBytes - FRAME_BYTES;
  for (const row of rows.slice(0, limit)) {
    const whole = { ...bylineOf(view, row), ...shape(await textOf(view, row), row) };
    const from = row.position === position ? offset : 0;
    const rest = whole.content.slice(from);
    const roomForText = room - jsonBytes({ ...whole, content: "" });
    if (items.length > 0 && jsonBytes(rest) > roomForText) return ending(row);
    const content = fittingText(rest, Math.max(roomForText, LEAST_PIECE_BYTES));
    if (content.length < rest.length) {
      items.push({ ...whole, content, next_offset: from + content.length });
      return ending(row, from + content.length);
    }
    items.push({ ...whole, content });
    room = roomForText - jsonBytes(content);
  }
  return ending(rows[limit]);
}

/** A board whose list is not made yet has no posts. */
export async function readBoard<Fields>(
  view: View,
  list: ListRow | undefined,
  page: Page & PostFilter,
  shape: Shape<PostRow, Fields>,
) {
  const rowsFrom = async (limit: number, position?: number) =>
    list ? latestPosts(view.db, list.id, page, limit, position) : [];
  const { items, next_cursor } = await readPage(view, page, rowsFrom, shape);
  return { items, total: (await activityOf(view, list, page)).count, next_cursor };
}

export async function activityOf({ db }: View, list: ListRow | undefined, filter?: PostFilter) {
  return list ? tallyPosts(db, list.id, filter) : { count: 0, latest: null };
}
