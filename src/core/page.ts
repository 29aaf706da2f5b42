// Keeps results within their size limit, with a cursor for the rest.
import { MailroomError, quote } from "./errors.js";

// Left for the fields around a list.
const FRAME_BYTES = 2500;

export function jsonBytes(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value));
}

/** As many items as fit in a result, and always the first. */
export function fitting<T>(items: T[], limitBytes: number): T[] {
  return firstThatFit(items, limitBytes - FRAME_BYTES);
}

export function firstThatFit<T>(items: T[], roomBytes: number): T[] {
  let room = roomBytes;
  const end = items.findIndex((item, index) => {
    room -= jsonBytes(item) + 1;
    return room < 0 && index > 0;
  });
  return end === -1 ? items : items.slice(0, end);
}

/** The longest start of the text whose JSON fits, never ending inside a character. */
export function fittingText(text: string, limitBytes: number): string {
  let piece = text.slice(0, Math.max(1, limitBytes));
  for (let size = jsonBytes(piece); size > limitBytes && piece.length > 2; size = jsonBytes(piece)) {
    piece = piece.slice(0, Math.max(2, Math.floor((piece.length * limitBytes) / size) - 1));
  }
  return piece.length < text.length ? piece.replace(/[\uD800-\uDBFF]$/, "") : piece;
}

export function cursorOf(...position: number[]): string {
  return Buffer.from(`c${position.join(".")}`).toString("base64url");
}

export function positionOf(cursor: string | undefined): number[] {
  if (!cursor) return [];
  const position = Buffer.from(cursor, "base64url")
    .toString()
    .match(/^c(\d{1,15}(?:\.\d{1,15})*)$/)?.[1];
  if (position) return position.split(".").map(Number);
  throw new MailroomError("invalid_argument", `cursor: ${quote(cursor)} is not a next_cursor from an earlier result.`);
}

/** The last resort, for one item that is too large by itself: its longest texts are cut, and marked so. */
export function shrunk<T>(value: T, limitBytes: number): T {
  let result = value;
  for (let longest = limitBytes / 2; jsonBytes(result) > limitBytes && longest >= 4; longest *= 0.7) {
    const cut = (_key: string, item: unknown) => {
      if (typeof item === "string")
        return item.length > Math.max(longest, 100) ? `${fittingText(item, Math.max(longest, 100))}… [cut]` : item;
      return Array.isArray(item) && item.length > longest ? item.slice(0, longest) : item;
    };
    result = JSON.parse(JSON.stringify(value, cut));
  }
  return result;
}
