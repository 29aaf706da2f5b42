// Reads a whole mail: its outline, and the text that a person would see.
import { formatMailbox } from "../../core/address.js";
import { isoTime } from "../../core/clock.js";
import type { Mailbox } from "../../core/mail.js";
import { describeCalendar } from "./attachments/calendar.js";
import { decodeBytes } from "./charset.js";
import { Findings } from "./findings.js";
import { unflow } from "./flowed.js";
import { type Headers, readHeaders } from "./headers.js";
import { htmlText } from "./html/text.js";
import { withoutInvisible } from "./invisible.js";
import { layOut } from "./layout.js";
import { type MimePart, parseMime } from "./mime.js";
import { outlineOf } from "./outline.js";
import { foldQuotes } from "./quotes.js";
import type { ReadMail } from "./types.js";

export function readMail(raw: Buffer): ReadMail {
  const findings = new Findings();
  const root = parseMime(raw, findings);
  const mail = outlineOf(root, findings);
  // What a report returns is the reader's own mail, so it stays an attachment.
  const { own, attached } = textsOf(root, findings, !mail.report);
  const joined = (start: string) => findings.bounded([start, ...attached].filter(Boolean).join("\n\n"));
  const text = joined(own);
  const folded = joined(foldQuotes(findings.bounded(own), mail));
  return { ...mail, text, folded, malformed: findings.malformed, warnings: findings.warnings };
}

/** A mail that came as a file, under the header lines that a mail program would show. */
export function describeMail(root: MimePart, findings: Findings): string {
  const { own, attached } = textsOf(root, findings, true);
  const heading = headingOf(readHeaders(root.fields, findings));
  return [heading, own, ...attached].filter(Boolean).join("\n\n");
}

function textsOf(root: MimePart, findings: Findings, open: boolean): { own: string; attached: string[] } {
  const { shown, passedOver, attached } = layOut(root);
  const texts = shown.filter(({ message }) => !message).map((part) => textOf(part, findings));
  const own = texts.filter(Boolean).join("\n\n") || invitationOf(attached, findings);
  if (passedOver.some((part) => part.type === "text/plain" && saysMore(textOf(part, new Findings()), own))) {
    findings.warn("The plain-text version says something that the version a person sees does not, and was left out.");
  }
  if (attached.some(isEncrypted)) findings.warn("The mail is encrypted or sealed, so its text cannot be read.");
  const messages = open ? shown.flatMap(({ message }) => message ?? []) : [];
  return { own, attached: messages.map((message) => `[Attached message]\n${describeMail(message, findings)}`) };
}

function textOf({ type, parameters, content }: MimePart, findings: Findings): string {
  const is = (name: string, value: string) => parameters.get(name)?.toLowerCase() === value;
  if (type === "text/html") return htmlText(content, parameters.get("charset"), findings);
  const text = decodeBytes(content, parameters.get("charset"));
  const whole = is("format", "flowed") ? unflow(text, is("delsp", "yes")) : text;
  return withoutInvisible(whole, findings)
    .replace(/^\s*\n/, "")
    .trimEnd();
}

/** A mail program draws an invitation that has no other body. */
function invitationOf(attached: MimePart[], findings: Findings): string {
  const part = attached.find(({ type }) => type === "text/calendar");
  if (!part) return "";
  const text = describeCalendar(part.content, part.parameters.get("charset"), findings);
  return withoutInvisible(text, findings);
}

function isEncrypted({ type }: MimePart): boolean {
  return /^application\/((x-)?pkcs7-mime|pgp-encrypted)$/.test(type);
}

const STUB_LENGTH = 300;
const TELLING_WORDS = 4;

/** Only decides a warning. Versions often differ in links and a few labels, and a stub only points at the HTML. */
function saysMore(plain: string, seen: string): boolean {
  if (plain.length < STUB_LENGTH && /html|browser|mail (client|reader|program)/i.test(plain)) return false;
  const wordsOf = (text: string) =>
    new Set(
      text
        .toLowerCase()
        .replace(/https?:\S+/g, "")
        .match(/\p{L}{3,}/gu),
    );
  const [words, known] = [wordsOf(plain), wordsOf(seen)];
  const unseen = [...words].filter((word) => !known.has(word)).length;
  return unseen >= TELLING_WORDS && unseen > words.size / 10;
}

function headingOf({ from, to, cc, date, subject }: Headers): string {
  const list = (mailboxes: Mailbox[]) => mailboxes.map(formatMailbox).join(", ");
  const lines = {
    From: list(from ? [from] : []),
    To: list(to),
    Cc: list(cc),
    Date: date === null ? "" : isoTime(date),
    Subject: subject,
  };
  return Object.entries(lines)
    .flatMap(([name, value]) => (value ? [`${name}: ${value}`] : []))
    .join("\n");
}
