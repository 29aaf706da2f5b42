// Picks the DKIM signatures (RFC 6376) that could vouch for a sender, and checks them.
import { Readable } from "node:stream";
import { setImmediate as pause } from "node:timers/promises";
import type { DNSResolver } from "mailauth";
import bodies from "mailauth/lib/dkim/body/index.js";
import { dkimVerify } from "mailauth/lib/dkim/verify.js";
import tools from "mailauth/lib/tools.js";
import type { Field } from "./fields.js";

export interface Signature {
  field: Field;
  /** False when `l=` is not the length of the body, so that anyone may have added to it (section 8.2). */
  whole: boolean;
  /** False for SHA-1 (RFC 8301 section 3.1), when From is not signed (section 5.4), and beyond the limits. */
  sound: boolean;
}

const MAX_SIGNATURES = 5;
const MAX_SIGNATURE_LENGTH = 8192;
const CHUNK_BYTES = 16 * 1024;

/** Relaxed alignment: the same organisational domain (RFC 7489 section 3.1). */
export function isRelated(from: string, domain: string): boolean {
  return /^[\w-]+(\.[\w-]+)*$/.test(domain) && Boolean(tools.getAlignment(from, [domain]));
}

/** Only those of the sender's own organisation: no other is worth a DNS query. */
export async function signaturesFor(
  from: string,
  fields: Field[],
  body: Buffer,
  stop: AbortSignal,
): Promise<Signature[]> {
  const signatures: Signature[] = [];
  for (const field of fields) {
    if (field.name !== "dkim-signature") continue;
    const { parsed } = tools.parseDkimHeaders(Buffer.from(field.lines, "latin1"));
    const tag = (name: string) => String(parsed[name]?.value ?? "").toLowerCase();
    if (!isRelated(from, tag("d"))) continue;
    const affordable = signatures.length < MAX_SIGNATURES && field.lines.length <= MAX_SIGNATURE_LENGTH;
    const whole = !parsed.l || (affordable && parsed.l.value === (await canonicalLength(body, tag("c"), stop)));
    const sound = affordable && tag("a").endsWith("-sha256") && tag("h").split(":").includes("from");
    signatures.push({ field, whole, sound });
  }
  return signatures;
}

async function canonicalLength(body: Buffer, canonicalization: string, stop: AbortSignal): Promise<number> {
  const hash = bodies.dkimBody(canonicalization.split("/")[1]?.trim() === "relaxed" ? "relaxed" : "simple", "sha256");
  for await (const chunk of chunksOf(body, stop)) hash.update(chunk);
  hash.digest("base64");
  return hash.canonicalizedLength;
}

/** With CRLF line ends, and a pause after each chunk, since this runs on the main thread. */
async function* chunksOf(bytes: Buffer, stop: AbortSignal): AsyncGenerator<Buffer> {
  for (let at = 0; at < bytes.length && !stop.aborted; ) {
    const next = at + CHUNK_BYTES + (bytes[at + CHUNK_BYTES] === 10 ? 1 : 0);
    yield Buffer.from(bytes.toString("latin1", at, next).replace(/\r?\n/g, "\r\n"), "latin1");
    at = next;
    await pause();
  }
}

/** The domains whose signatures hold. */
export async function signersOf(
  signatures: Signature[],
  mail: { fields: Field[]; body: Buffer },
  resolver: DNSResolver,
  stop: AbortSignal,
): Promise<string[]> {
  const usable = signatures.filter(({ whole, sound }) => whole && sound).map(({ field }) => field);
  if (!usable.length) return [];
  // mailauth must meet no other signature: it prints to stdout when an `l=`, even an ARC one, passes the body's end.
  const kept = mail.fields.filter((field) => usable.includes(field) || !/^(dkim-signature$|arc-)/.test(field.name));
  const header = Buffer.from(`${kept.map(({ lines }) => `${lines}\r\n`).join("")}\r\n`, "latin1");
  async function* message() {
    yield header;
    yield* chunksOf(mail.body, stop);
    // A body cut short must not reach its end, where mailauth would compare it with `l=`.
    stop.throwIfAborted();
  }
  const { results } = await dkimVerify(Readable.from(message()), { resolver });
  return results
    .filter(({ status }) => status.result === "pass")
    .map(({ signingDomain }) => signingDomain.toLowerCase());
}
