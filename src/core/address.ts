// Reads and matches mail addresses and Message-IDs.
import { domainToASCII } from "node:url";
import { MailroomError, quote } from "./errors.js";
import type { Mailbox } from "./mail.js";

// RFC 5322 section 3.2.3 dot-atom, widened to UTF-8 by RFC 6532.
const ATOM = "[\\p{L}\\p{M}\\p{N}!#$%&'*+/=?^_`{|}~-]+";
const LOCAL_PART = new RegExp(`^${ATOM}(?:\\.${ATOM})*$`, "u");
const DOMAIN = /^(?!-)[a-z0-9_-]{1,63}(?:\.(?!-)[a-z0-9_-]{1,63})*$/;
const CONTROL = /[\p{Cc}\u2028\u2029]/u;
const MAX_MAILBOX_LENGTH = 600;

/**
 * One address, or several separated by commas or semicolons. nodemailer's parser lost because it repairs
 * what it cannot read, and a repaired address may be somebody else's.
 */
export function parseMailboxes(text: string, field: string): Mailbox[] {
  const line = text.replaceAll("\t", " ").trim();
  if (CONTROL.test(line)) throw badAddress(field, text, "it has a line break or a control character");
  // A lone `Doe, J <j@x.test>` is one person, though its comma lacks the quotes that it should have.
  const pieces = /^[^@<>"]+<[^<>]+>$/.test(line) ? [line] : splitList(line);
  return pieces.map((piece) => parseMailbox(piece, field));
}

function splitList(line: string): string[] {
  const pieces: string[] = [];
  let start = 0;
  let closer = "";
  for (let at = 0; at < line.length; at++) {
    const char = line[at];
    if (closer && char === "\\") at++;
    else if (closer) closer = char === closer ? "" : closer;
    else if (char === '"') closer = '"';
    else if (char === "(") closer = ")";
    else if (char === "," || char === ";") {
      pieces.push(line.slice(start, at));
      start = at + 1;
    }
  }
  return [...pieces, line.slice(start)].map((piece) => piece.trim()).filter(Boolean);
}

function parseMailbox(text: string, field: string): Mailbox {
  if (text.length > MAX_MAILBOX_LENGTH) throw badAddress(field, text, "it is too long");
  const angled = text.match(/^(.*)<([^<>]*)>$/);
  const commented = text.match(/^(\S+) +\(([^()]*)\)$/);
  const label = (angled?.[1] ?? commented?.[2] ?? "").trim();
  const quoted = label.match(/^"((?:[^"\\]|\\.)*)"$/)?.[1];
  const address = normalAddress((angled?.[2] ?? commented?.[1] ?? text).trim().replace(/^mailto:/i, ""));
  if (!address) throw badAddress(field, text, "it is not of the form name@example.com");
  if (quoted === undefined && label.includes("@") && label.toLowerCase() !== address.toLowerCase()) {
    throw badAddress(field, text, "it seems to hold two addresses; put a comma between them, or quotes round the name");
  }
  return { name: quoted?.replace(/\\(.)/g, "$1") ?? label, address };
}

function normalAddress(text: string): string | undefined {
  const at = text.lastIndexOf("@");
  const local = text.slice(0, at);
  const domain = normalDomain(text.slice(at + 1));
  // RFC 5321 section 4.5.3.1.3 bounds a path at 256 octets, brackets included.
  return at > 0 && domain && text.length <= 254 && LOCAL_PART.test(local) ? `${local}@${domain}` : undefined;
}

function normalDomain(text: string): string | undefined {
  // domainToASCII reads URLs: it would drop everything after a slash, and decode percent signs.
  if (!/^[\p{L}\p{M}\p{N}._-]+$/u.test(text)) return undefined;
  const domain = /^[\w.-]+$/.test(text) ? text.toLowerCase() : domainToASCII(text);
  return DOMAIN.test(domain) ? domain : undefined;
}

function badAddress(field: string, text: string, why: string): MailroomError {
  return new MailroomError("invalid_argument", `${field}: ${quote(text)} is not a usable mail address: ${why}.`);
}

export function formatMailbox({ name, address }: Mailbox): string {
  if (!name) return address;
  return `${/[",;:<>@()[\]\\]/.test(name) ? `"${name.replace(/["\\]/g, "\\$&")}"` : name} <${address}>`;
}

export function domainOf(address: string): string {
  return address.slice(address.lastIndexOf("@") + 1);
}

/** `*`, `@domain` or an address, in the form that `matchesAny` expects; undefined when it is none of them. */
export function normalPattern(text: string): string | undefined {
  if (text === "*") return text;
  const domain = text.match(/^\*?@(.*)$/)?.[1];
  if (domain === undefined) return normalAddress(text)?.toLowerCase();
  return normalDomain(domain) && `@${normalDomain(domain)}`;
}

export function matchesAny(address: string, patterns: string[]): boolean {
  if (patterns.includes("*") || patterns.includes(address.toLowerCase())) return true;
  // Some servers forward `user%elsewhere@domain` and `elsewhere!user@domain` out of the domain.
  return !/[%!]/.test(address) && patterns.includes(`@${domainOf(address)}`);
}

/** Takes ids with or without angle brackets, and gives them with. */
export function parseMessageIds(text: string, field: string): string[] {
  return (text.match(/<[^<>\s]*>|[^\s,]+/g) ?? []).map((word) => {
    const id = word.replace(/^<(.*)>$/, "$1");
    if (/^[!-;=?-~]{1,900}$/.test(id) && (id !== word || id.includes("@"))) return `<${id}>`;
    throw new MailroomError(
      "invalid_argument",
      `${field}: ${quote(word)} is not a Message-ID. Give a message_id such as <abc@example.com>.`,
    );
  });
}

/** Whether an address that came in a mail is one that mail can be sent to as it stands. */
export function isSendable(address: string): boolean {
  return normalAddress(address) !== undefined;
}
