// Hashes what a mail says, and nothing that its route may have added or changed.
import { createHash, type Hash } from "node:crypto";
import type { Headers } from "./headers.js";
import type { MimePart } from "./mime.js";

const CHUNK_BYTES = 1024 * 1024;

/** `body` is bare bytes for a mail that could not be split into parts. */
export function contentKeyOf(headers: Headers, body: MimePart | Buffer): string {
  const { from, replyTo, to, cc, subject, date } = headers;
  const hash = createHash("sha256").update(JSON.stringify([from, replyTo, to, cc, subject, date]));
  if (Buffer.isBuffer(body)) hash.update(digestOfLines(body));
  else addPart(hash, body);
  return hash.digest("hex");
}

function addPart(hash: Hash, part: MimePart): void {
  const { type, filename, cid, content, children } = part;
  // Servers add or drop the label of plain ASCII.
  const charset =
    part.parameters
      .get("charset")
      ?.toLowerCase()
      .replace(/^(us-ascii|utf-?8)$/, "") ?? "";
  const exact = part.base64 && !type.startsWith("text/");
  const digest = exact ? createHash("sha256").update(content).digest("hex") : digestOfLines(content);
  hash.update(
    JSON.stringify([type, charset, part.disposition === "attachment", filename, cid, children.length, digest]),
  );
  for (const child of children) addPart(hash, child);
}

function digestOfLines(bytes: Buffer): string {
  let end = bytes.length;
  while (bytes[end - 1] === 10 || bytes[end - 1] === 13) end--;
  const hash = createHash("sha256");
  for (let at = 0; at < end; ) {
    let next = Math.min(end, at + CHUNK_BYTES);
    if (bytes[next - 1] === 13) next++;
    hash.update(bytes.toString("latin1", at, next).replaceAll("\r\n", "\n"), "latin1");
    at = next;
  }
  return hash.digest("hex");
}
