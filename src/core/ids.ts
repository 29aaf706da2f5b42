// Identifiers and hashes.
import { hash, randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";

let randomDigits = "";

/** Drawn in bulk, because each draw from the system costs more than the rest of making an id. */
export function randomHex(bytes: number): string {
  if (randomDigits.length < bytes * 2) randomDigits = randomBytes(1024).toString("hex");
  const hex = randomDigits.slice(0, bytes * 2);
  randomDigits = randomDigits.slice(bytes * 2);
  return hex;
}

/** Hex that starts with the time, so that new rows land together in an index. */
export function newId(now: number): string {
  return Math.floor(now).toString(16) + randomHex(6);
}

export function sha256(content: string | Uint8Array): string {
  return hash("sha256", content);
}

/** Unpadded lower-case hex, as OSA-Mailer writes it. */
export function crc32Hex(content: string | Uint8Array): string {
  return crc32(content).toString(16);
}
