// The guards that every entry meets, whichever door it came through.
import type { Letter } from "../compose/letter.js";
import { type Config, defaultSender } from "../config/config.js";
import { formatMailbox, matchesAny } from "../core/address.js";
import { MailroomError } from "../core/errors.js";
import type { Route } from "../core/mail.js";
import type { Blobs } from "../store/blobs.js";

export interface Envelope {
  route: Route;
  sender: string;
  addresses: string[];
}

export function checkWritable({ settings }: Config): void {
  if (!settings.read_only) return;
  throw new MailroomError(
    "read_only",
    "Mailroom is read-only here, so nothing can be queued, sent or changed. The operator can unset MAILROOM_READ_ONLY.",
  );
}

/** Throws for mail that may not go. Otherwise gives the reason to hold it, or null. */
export function judgeEnvelope(config: Config, { route, sender, addresses }: Envelope): string | null {
  const { allow_from, allow_recipients, approval } = config.settings;
  const isOwner = sender.toLowerCase() === defaultSender(config, route)?.address.toLowerCase();
  if (!isOwner && !matchesAny(sender, allow_from)) {
    throw new MailroomError(
      "sender_not_allowed",
      `from: ${sender} is not a permitted sender (MAILROOM_ALLOW_FROM). Leave from out, or use one that account_get lists.`,
    );
  }
  const unlisted = addresses.filter((address) => !matchesAny(address, allow_recipients));
  const named = unlisted.slice(0, 5).join(", ") + (unlisted.length > 5 ? ` and ${unlisted.length - 5} more` : "");
  if (unlisted.length > 0 && approval !== "unlisted") {
    throw new MailroomError(
      "recipient_not_allowed",
      `Mail to ${named} is not allowed (MAILROOM_ALLOW_RECIPIENTS). Leave them out, or ask the operator to add them.`,
    );
  }
  if (unlisted.length > 0) return `approval: the allow-list lacks ${named}`;
  return approval === "external" ? "approval: all outside mail waits for a person" : null;
}

const PRIVATE_KEY =
  /-----BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY( BLOCK)?-----|PuTTY-User-Key-File-\d|AGE-SECRET-KEY-1[0-9A-Z]{20}/;

const SECRET_HOLD = "secret:";

export function isSecretHold(reason: string | null): boolean {
  return reason?.startsWith(SECRET_HOLD) ?? false;
}

/** The reason to hold a letter for what it contains, or null. Parts that are not in `blobs` were checked before. */
export function judgeContent(config: Config, letter: Partial<Letter>, blobs: Blobs): string | null {
  if (!config.settings.hold_secrets) return null;
  const { to = [], cc = [], bcc = [], replyTo = [], references = [], parts = [] } = letter;
  const headers = [
    letter.subject,
    letter.from?.name,
    ...[...to, ...cc, ...bcc, ...replyTo].map(formatMailbox),
    ...references,
  ];
  const places: [string, string | Buffer | undefined][] = [
    ["a header", [...headers, ...parts.flatMap((part) => [part.filename, part.contentType])].join("\n")],
    ["the text", letter.text],
    ["the HTML", letter.html],
    ...parts.map((part): [string, Buffer | undefined] => ["an attachment", blobs.get(part.hash)]),
  ];
  for (const [place, content] of places) {
    if (content === undefined) continue;
    const hasKey = PRIVATE_KEY.test(typeof content === "string" ? content : content.toString("latin1"));
    const found = hasKey ? "a private key" : config.secrets.foundIn(content);
    if (found) return `${SECRET_HOLD} ${place} contains ${found}`;
  }
  return null;
}

const RESEND_MOST_IN_TO = 50;

/** Refuses now what the transport is known to refuse later. */
export function checkTransportFit({ relay }: Config, route: Route, inTo: number): void {
  if (route !== "relay" || relay?.kind !== "resend") return;
  if (inTo === 0) throw new MailroomError("invalid_argument", "Resend needs at least one address in to.");
  if (inTo > RESEND_MOST_IN_TO) {
    throw new MailroomError("too_large", `Resend takes at most ${RESEND_MOST_IN_TO} addresses in to. Split the mail.`);
  }
}
