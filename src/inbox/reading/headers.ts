// Reads who a mail is from and to, what it answers, its subject and its date.
import { decodeWords } from "postal-mime";
import { decodeBytes, mendWestern } from "./charset.js";
import { type Field, firstValue, parseParameters, valuesOf, withoutComments } from "./fields.js";
import { cut, type Findings } from "./findings.js";
import { oneLine } from "./invisible.js";
import { LIMITS } from "./limits.js";
import { findMailboxes, usableAddress } from "./mailboxes.js";
import { findMessageIds, ownMessageId } from "./message-ids.js";
import type { ReadMail } from "./types.js";

export type Headers = Omit<
  ReadMail,
  "text" | "folded" | "attachments" | "automated" | "report" | "contentKey" | "malformed" | "warnings"
>;

const MAX_TRACE_FIELDS = 20;
const MAX_RESULT_LENGTH = 4000;

export function readHeaders(fields: Field[], findings: Findings): Headers {
  // RFC 6532 says UTF-8. Older senders write raw bytes in the charset of the body.
  const charset = parseParameters(firstValue(fields, "content-type")).parameters.get("charset") ?? "";
  const decoded = (value: string) =>
    decodeBytes(Buffer.from(value.slice(0, LIMITS.fieldLength), "latin1"), /utf/i.test(charset) ? "" : charset);
  const mailboxes = (...names: string[]) => findMailboxes(decoded(valuesOf(fields, ...names).join(", ")), findings);
  const subject = mendWestern(decodeWords(decoded(firstValue(fields, "subject"))));
  const senders = mailboxes("from");
  if (senders.length > 1) findings.warn("The mail names several senders; the first is shown.");
  const references = findMessageIds(valuesOf(fields, "references").join(" "));
  const deliveredTo = mailboxes("delivered-to", "x-original-to").map(({ address }) => address);
  return {
    messageId: ownMessageId(firstValue(fields, "message-id")),
    inReplyTo: parentOf(findMessageIds(firstValue(fields, "in-reply-to")), references),
    // The root names the thread, and the latest place the mail in it.
    references: references.filter((_, at) => at === 0 || at > references.length - LIMITS.references),
    from: senders[0] ?? null,
    replyTo: mailboxes("reply-to"),
    to: mailboxes("to"),
    cc: mailboxes("cc"),
    bcc: mailboxes("bcc"),
    deliveredTo: [...new Set(deliveredTo)].slice(0, MAX_TRACE_FIELDS),
    listPost: postingAddress(firstValue(fields, "list-post")),
    subject: cut(oneLine(subject, findings), LIMITS.subjectLength),
    date: parseDate(firstValue(fields, "date")),
    authenticationResults: valuesOf(fields, "authentication-results")
      .slice(0, MAX_TRACE_FIELDS)
      .map((value) => oneLine(decoded(value.slice(0, MAX_RESULT_LENGTH)), findings)),
  };
}

/** Old programs put the author's address in brackets beside the id, and References tells the two apart. */
function parentOf(named: string[], references: string[]): string | null {
  return named.find((id) => id === references.at(-1)) ?? named[0] ?? null;
}

/** RFC 2369 section 3.4. */
function postingAddress(value: string): string | null {
  const target = value.match(/<\s*mailto:([^<>?\s]+)/i)?.[1] ?? "";
  return usableAddress(target.replace(/%(40|2b)/gi, decodeURIComponent)) ?? null;
}

const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const ZONES = new Map(
  Object.entries({ edt: -4, est: -5, cdt: -5, cst: -6, mdt: -6, mst: -7, pdt: -7, pst: -8, cet: 1, cest: 2, jst: 9 }),
);
const DAY_FIRST = /(\d{1,2})[ -]([a-z]{3})[a-z]*[ -](\d{2,4}),? (\d{1,2})[:.](\d\d)(?:[:.](\d\d))?(.*)/;
const ISO = /^\d{4}-\d\d-\d\d[t ]\d\d:\d\d(:\d\d(\.\d+)?)?(z| ?[+-]\d\d:?\d\d)?$/;

/** RFC 5322 sections 3.3 and 4.3. Date.parse lost because it reads a missing zone as this machine's. */
function parseDate(value: string): number | null {
  const text = withoutComments(value.slice(0, 200)).toLowerCase().replace(/\s+/g, " ").trim();
  const iso = text.match(ISO);
  if (iso) return Date.parse(`${text.replace(/^(.{10}) /, "$1t").replace(" ", "")}${iso[3] ? "" : "z"}`) || null;
  const asctime = text.replace(/([a-z]{3}) (\d{1,2}) (\d\d:\d\d:\d\d)( [a-z]+)? (\d{4})/, "$2 $1 $5 $3$4");
  const [, day, name = "", digits = "", hour, minute, second = "0", zone = ""] = asctime.match(DAY_FIRST) ?? [];
  const month = MONTHS.indexOf(name);
  if (month < 0 || Number(day) > 31 || Number(hour) > 23 || Number(minute) > 59) return null;
  const year = Number(digits) + (digits.length === 4 ? 0 : Number(digits) < 50 ? 2000 : 1900);
  const [, sign, hours, minutes] = zone.match(/([+-])(\d\d):?(\d\d)/) ?? [];
  const offset = sign
    ? Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes))
    : (ZONES.get(zone.trim()) ?? 0) * 60;
  return Date.UTC(year, month, Number(day), Number(hour), Number(minute) - offset, Number(second));
}
