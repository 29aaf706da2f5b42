// Identifiers and hashes.
import { createHash, randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";

/** Hex that starts with the time, so that new rows land together in an index. */
export function newId(now: number): string {
  return Math.floor(now).toString(16) + randomBytes(6).toString("hex");
}

export function sha256(content: string | Uint8Array): string {
  return createHash("sha256").update(content).digest("hex");
}

/** Unpadded lower-case hex, as OSA-Mailer writes it. */
export function crc32Hex(content: string | Uint8Array): string {
  return crc32(content).toString(16);
}
