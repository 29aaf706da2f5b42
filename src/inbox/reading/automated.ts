// Tells mail that a program sent from mail that a person wrote, so that nothing answers it in a loop.
import { type Field, firstValue, parseParameters, valuesOf } from "./fields.js";
import type { Headers } from "./headers.js";

// RFC 2369 and RFC 2919 for lists; the rest are what responders wrote before RFC 3834.
const TELLING_FIELDS = [
  "list-id",
  "list-unsubscribe",
  "list-post",
  "x-autoreply",
  "x-autorespond",
  "x-autoresponder",
  "x-failed-recipients",
];
const TELLING_SENDER = /^(mailer-daemon|(.*[-_.+])?(no[-_.]?reply|do[-_.]?not[-_.]?reply)([-_.+].*)?)@/i;
// With the colon only: a person may well write "Out of office next week".
const TELLING_SUBJECT = new RegExp(
  `^(${[
    "auto(matic|mated)?[ -]?(reply|response)",
    "auto",
    "out of (the )?office( auto-?reply| reply)?",
    "automatische antwort",
    "abwesenheitsnotiz",
    "réponse automatique",
    "respuesta automática",
    "resposta automática",
    "risposta automatica",
    "automatisch antwoord",
    "автоматический ответ",
    "自动回复",
    "自動応答",
  ].join("|")})\\s?[:：]`,
  "i",
);

export function isAutomated(fields: Field[], { from, subject }: Headers): boolean {
  const tokens = (...names: string[]) => valuesOf(fields, ...names).map((value) => parseParameters(value).token);
  return (
    // RFC 3834 section 5.
    tokens("auto-submitted").some((token) => token !== "no" && token !== "") ||
    tokens("precedence", "x-precedence").some((token) => /^(bulk|list|junk|auto[-_]reply)$/.test(token)) ||
    // RFC 6522.
    tokens("content-type")[0] === "multipart/report" ||
    // RFC 5321 section 4.5.5.
    /^<\s*>$/.test(firstValue(fields, "return-path")) ||
    /\b(all|autoreply)\b/i.test(firstValue(fields, "x-auto-response-suppress")) ||
    valuesOf(fields, ...TELLING_FIELDS).some((value) => !/^(no|false)$/i.test(value)) ||
    TELLING_SENDER.test(from?.address ?? "") ||
    TELLING_SUBJECT.test(subject)
  );
}
