// Reads within the size limit, and keeps the headers of a mail that is over it.

import type { Settings } from "../../config/schema.js";
import { MEGABYTE } from "../../core/bytes.js";
import { inboundTooLarge } from "../ingest.js";

const MOST_HEADER_BYTES = 256 * 1024;

export function inboundLimit(settings: Settings): number {
  return Math.floor(settings.max_inbound_mb * MEGABYTE);
}

/** Stops reading once it has more than `limit` bytes, so a longer result means that there was too much. */
export async function readUpTo(chunks: AsyncIterable<Uint8Array> | null, limit: number): Promise<Buffer> {
  const kept: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks ?? []) {
    kept.push(chunk);
    size += chunk.length;
    if (size > limit) break;
  }
  return Buffer.concat(kept);
}

/** `start` is the mail's beginning, and `keeper` is who has the rest. */
export function headersOnly(settings: Settings, start: Buffer, keeper: string): { raw: Buffer; warnings: string[] } {
  const head = start.subarray(0, Math.min(MOST_HEADER_BYTES, inboundLimit(settings)));
  const end = /\n\r?\n/.exec(head.toString("latin1"));
  return {
    raw: end ? head.subarray(0, end.index + end[0].length) : head,
    warnings: [`${inboundTooLarge(settings).message} Only its headers are stored; ${keeper} has the whole.`],
  };
}
