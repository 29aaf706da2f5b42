// Formats a time for the Handlebars `date` helper, the same on every machine whatever its zone and language.
import { quote } from "../../../core/errors.js";

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i;
const MAIL_TIME = /^(\w{3}, )?\d\d? \w{3} \d{4} \d\d:\d\d(:\d\d)? (GMT|UTC?|[+-]\d{4})$/;

const FIELDS: Record<string, [Intl.DateTimeFormatPartTypes, Intl.DateTimeFormatOptions]> = {
  YYYY: ["year", { year: "numeric" }],
  MMMM: ["month", { month: "long" }],
  MMM: ["month", { month: "short" }],
  MM: ["month", { month: "2-digit" }],
  M: ["month", { month: "numeric" }],
  DD: ["day", { day: "2-digit" }],
  D: ["day", { day: "numeric" }],
  dddd: ["weekday", { weekday: "long" }],
  ddd: ["weekday", { weekday: "short" }],
  HH: ["hour", { hour: "2-digit", hourCycle: "h23" }],
  h: ["hour", { hour: "numeric", hourCycle: "h12" }],
  mm: ["minute", { minute: "2-digit" }],
  ss: ["second", { second: "2-digit" }],
  A: ["dayPeriod", { hour: "numeric", hourCycle: "h12" }],
  z: ["timeZoneName", { timeZoneName: "short" }],
};

const TOKEN = new RegExp(`\\[([^\\]]*)\\]|${Object.keys(FIELDS).join("|")}`, "g");

const formats = new Map<string, Intl.DateTimeFormat>();

export function formatDate(value: unknown, pattern: string | undefined, zone: string, locale: string): string {
  const iso = typeof value === "string" ? ISO_TIME.exec(value.trim()) : null;
  const time = iso ? fromIso(iso) : fromOther(value);
  if (Number.isNaN(time.getTime())) {
    throw new Error(`${quote(value)} is not a time. Give it as 2030-01-31T09:00:00Z, or in seconds since 1970`);
  }
  // A day alone is that day in every zone.
  const isDay = iso !== null && iso[2] === undefined;
  const timeZone = isDay ? "UTC" : zone;
  return (pattern ?? (isDay ? "YYYY-MM-DD" : "YYYY-MM-DD HH:mm z")).replace(TOKEN, (token, literal?: string) => {
    const field = FIELDS[token];
    if (!field) return literal ?? token;
    const key = `${token} ${timeZone} ${locale}`;
    const format = formats.get(key) ?? new Intl.DateTimeFormat(locale, { ...field[1], timeZone, calendar: "gregory" });
    if (formats.size > 200) formats.clear();
    formats.set(key, format);
    const text = format.formatToParts(time).find((part) => part.type === field[0])?.value ?? "";
    // Intl drops the leading zero of a field that stands alone.
    return token.length === 2 ? text.padStart(2, "0") : text;
  });
}

function fromIso([, day, clock = "00:00", offset = "Z"]: RegExpExecArray): Date {
  const midnight = new Date(`${day}T00:00Z`);
  // Date would roll 30 February over into March.
  if (midnight.getUTCDate() !== Number(day?.slice(-2))) return new Date(Number.NaN);
  return new Date(`${day}T${clock}${/\d/.test(offset) ? offset : "Z"}`);
}

function fromOther(value: unknown): Date {
  if (typeof value === "string" && MAIL_TIME.test(value)) return new Date(value);
  const isCount = typeof value === "number" || (typeof value === "string" && /^\d{9,13}$/.test(value));
  const count = isCount ? Number(value) : Number.NaN;
  // As seconds, 1e11 would be in the year 5138.
  return new Date(Math.abs(count) < 1e11 ? count * 1000 : count);
}
