// Checks a webhook's signature by Svix's scheme: HMAC-SHA256 over `id.timestamp.body`.
import { createHmac, timingSafeEqual } from "node:crypto";
import { SECOND } from "../../core/clock.js";
import { MailroomError } from "../../core/errors.js";

const TOLERANCE_MS = 5 * 60 * SECOND;

/** Refuses what it can before the body is read, and gives the check of the body. */
export function signatureCheck(key: Buffer, headers: Headers, now: number): (body: Buffer) => void {
  const [id, timestamp, signatures] = ["id", "timestamp", "signature"].map((name) => headers.get(`svix-${name}`));
  if (!id || !timestamp || !signatures)
    throw new MailroomError("unauthorized", "The headers svix-id, svix-timestamp and svix-signature are needed.");
  if (!/^\d+$/.test(timestamp) || Math.abs(now - Number(timestamp) * SECOND) > TOLERANCE_MS)
    throw new MailroomError(
      "unauthorized",
      "svix-timestamp must be in seconds, within five minutes of this server's clock.",
    );
  return (body) => {
    const expected = Buffer.from(
      `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64")}`,
    );
    // There are several while a secret is being replaced.
    const given = signatures.split(" ").map((signature) => Buffer.from(signature));
    if (!given.some((one) => one.length === expected.length && timingSafeEqual(one, expected)))
      throw new MailroomError(
        "unauthorized",
        "The signature does not match. Check the webhook's secret on both sides.",
      );
  };
}
