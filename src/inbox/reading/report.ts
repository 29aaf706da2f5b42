// Reads bounces (RFC 3464, RFC 6533, Exim's X-Failed-Recipients) and abuse reports (RFC 5965).
import { decodeBytes } from "./charset.js";
import { type Field, firstValue, parseParameters, splitHeader, valuesOf, withoutComments } from "./fields.js";
import { cut, Findings } from "./findings.js";
import { type Headers, readHeaders } from "./headers.js";
import { oneLine } from "./invisible.js";
import { LIMITS } from "./limits.js";
import { findMailboxes, usableAddress } from "./mailboxes.js";
import { ownMessageId } from "./message-ids.js";
import { isMessage, leavesOf, type MimePart } from "./mime.js";
import type { Report, ReportedRecipient } from "./types.js";

// RFC 3464 section 2.3.3. After `relayed` and `expanded` no further word on this address need come.
const ACTIONS = new Map<string, ReportedRecipient["action"]>([
  ["failed", "failed"],
  ["failure", "failed"],
  ["delayed", "delayed"],
  ["delivered", "delivered"],
  ["relayed", "delivered"],
  ["expanded", "delivered"],
]);
const STATUS = /(?<![\d.])[245]\.\d{1,3}\.\d{1,3}(?!\.?\d)/;
const MAX_DIAGNOSTIC_LENGTH = 500;
const MAX_REPORT_BYTES = 256 * 1024;

/** A report inside an attached mail is not this mail's own, so forwarding a bounce reports nothing. */
export function readReport(root: MimePart, headers: Headers): Report | undefined {
  const leaves = leavesOf(root);
  const returned = returnedHeaders(leaves);
  const originalMessageId = returned?.messageId ?? headers.inReplyTo ?? headers.references.at(-1) ?? null;

  const feedback = leaves.find(({ type }) => type === "message/feedback-report");
  if (feedback) {
    const recipients = complainers(groupsOf(feedback).flat(), returned);
    return recipients && { kind: "complaint", originalMessageId, recipients };
  }
  const status = leaves.find(({ type }) => /^message\/(global-)?delivery-status$/.test(type));
  const recipients = status ? groupsOf(status).flatMap(recipientOf).slice(0, LIMITS.mailboxes) : [];
  const failed = valuesOf(root.fields, "x-failed-recipients").join(", ").slice(0, LIMITS.fieldLength);
  if (recipients.length || !failed) return status && { kind: "bounce", originalMessageId, recipients };

  const notice = textOf(leaves.find(({ type }) => type === "text/plain"));
  const [explanation = "", copy = ""] = notice.split(/^-{3,} ?(?:This is a copy of|Original message).*$/im);
  return {
    kind: "bounce",
    originalMessageId: ownMessageId(copy.match(/^message-id:\s*(\S+)/im)?.[1] ?? "") ?? originalMessageId,
    recipients: findMailboxes(utf8(failed), new Findings()).map(({ address }) => explained(address, explanation)),
  };
}

function returnedHeaders(leaves: MimePart[]): Headers | undefined {
  const part = leaves.find((leaf) => isMessage(leaf) || /\/(rfc822|global)-headers?$/.test(leaf.type));
  return part && readHeaders(fieldsOf(part.content.toString("latin1", 0, MAX_REPORT_BYTES)), new Findings());
}

function fieldsOf(text: string): Field[] {
  return splitHeader(Buffer.from(text.trimStart(), "latin1"), new Findings()).fields;
}

function groupsOf({ content }: MimePart): Field[][] {
  const text = content.toString("latin1", 0, MAX_REPORT_BYTES);
  return text.split(/\n[ \t]*\r?\n/).flatMap((group) => {
    // Some servers leave out the blank line between recipients.
    const opener = group.match(/^(original|final)-recipient:/im)?.[0];
    return (opener ? group.split(new RegExp(`^(?=${opener})`, "im")) : [group]).map(fieldsOf);
  });
}

function recipientOf(fields: Field[]): ReportedRecipient[] {
  // RFC 3464 section 2.3.1: the original is the address that the sender used, before any forwarding.
  const address =
    addressOf(firstValue(fields, "original-recipient")) ?? addressOf(firstValue(fields, "final-recipient"));
  const action = ACTIONS.get(parseParameters(firstValue(fields, "action")).token);
  if (!address || !action) return [];
  const diagnostic = brief(utf8(firstValue(fields, "diagnostic-code")).replace(/^[\w-]+\s*;/, ""));
  const status = firstValue(fields, "status").match(STATUS)?.[0] ?? diagnostic.match(STATUS)?.[0] ?? null;
  return [{ address, action, status, diagnostic }];
}

function addressOf(value: string): string | undefined {
  const written = withoutComments(utf8(value)).replace(/^[\w -]+;/, "");
  // RFC 6533 section 3.
  const unescaped = written.replace(/\\x\{((?:10|[0-9a-f])?[0-9a-f]{1,4})\}/gi, (_, hex: string) =>
    String.fromCodePoint(Number.parseInt(hex, 16)),
  );
  return usableAddress(unescaped.trim().replace(/^<(.*)>$/, "$1"));
}

function complainers(fields: Field[], returned: Headers | undefined): ReportedRecipient[] | undefined {
  const type = parseParameters(firstValue(fields, "feedback-type")).token;
  // RFC 6430 and RFC 6591 use the same format for what is no complaint.
  if (type === "not-spam" || type === "auth-failure") return undefined;
  const named = valuesOf(fields, "original-rcpt-to", "removal-recipient").flatMap((value) => addressOf(value) ?? []);
  const sentTo = returned ? [...returned.to, ...returned.cc].map(({ address }) => address) : [];
  // Among several recipients, a guess would blame the wrong one.
  const addresses = named.length ? [...new Set(named)] : sentTo.length === 1 ? sentTo : [];
  const diagnostic = brief(type);
  return addresses
    .slice(0, LIMITS.mailboxes)
    .map((address) => ({ address, action: "complained", status: null, diagnostic }));
}

/** Exim lists each address on a line of its own, with the cause indented further below it. */
function explained(address: string, explanation: string): ReportedRecipient {
  const lines = explanation.split(/\r?\n/);
  const at = lines.findIndex((line) => line.trim().toLowerCase() === address.toLowerCase());
  const indent = (line = "") => line.search(/\S/);
  const below = at < 0 ? [] : lines.slice(at + 1);
  const end = below.findIndex((line) => indent(line) <= indent(lines[at]));
  const diagnostic = brief(below.slice(0, end < 0 ? undefined : end).join(" "));
  return { address, action: "failed", status: diagnostic.match(STATUS)?.[0] ?? null, diagnostic };
}

function textOf(part: MimePart | undefined): string {
  return part ? decodeBytes(part.content.subarray(0, MAX_REPORT_BYTES), part.parameters.get("charset")) : "";
}

function utf8(value: string): string {
  return Buffer.from(value, "latin1").toString("utf8");
}

function brief(text: string): string {
  return cut(oneLine(text, new Findings()), MAX_DIAGNOSTIC_LENGTH);
}
