// Reads a moment in the spellings that scripts, shells and spreadsheets produce.
import { MailroomError, quote } from "./errors.js";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

const DATES = [
  /^(?<y>\d{4})[-/.](?<m>\d\d?)[-/.](?<d>\d\d?)/,
  /^(?<y>\d{4})(?<m>\d\d)(?<d>\d\d)(?!\d)/,
  /^(?<d>\d\d?)\.(?<m>\d\d?)\.(?<y>\d{4})/,
  /^(?<a>\d\d?)[-/](?<b>\d\d?)[-/](?<y>\d{4})/,
  /^(?<d>\d\d?)[ -](?<name>[a-z]{3})[a-z]*\.?[ -](?<y>\d{4})/,
  /^(?<name>[a-z]{3})[a-z]*\.? (?<d>\d\d?),? (?<y>\d{4})/,
];
const CLOCK = /^(?:t|,? )(?<h>\d\d?):?(?<min>\d\d)(?::?(?<s>\d\d)(?:[.,](?<part>\d+))?)?(?: ?(?<half>am|pm))?/;
const ZONE = /^(?:z|utc?|gmt|(?:utc|gmt)?(?<sign>[+-])(?<h>[01]?\d)(?::?(?<min>[0-5]\d))?(?: utc)?)(?: \(.*\))?$/;

/**
 * Milliseconds since 1970, with any finer digits as a fraction. Date.parse lost because it guesses
 * at 01/02/2026, takes 31 February, and reads a time with no zone as this machine's.
 */
export function parseTime(input: string, field: string, withoutZone: "utc" | "refuse"): number {
  const refuse = (why: string): never => {
    throw new MailroomError(
      "invalid_argument",
      `${field}: ${quote(input)} ${why}. Write it like 2027-01-31T09:00:00Z or 2027-01-31T09:00:00+01:00.`,
    );
  };
  const text = input.trim().toLowerCase().replace(/\s+/g, " ");
  const epoch = epochOf(text);
  if (epoch !== undefined) return epoch;

  const dated = text.replace(/^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, "");
  const dateMatch = DATES.map((pattern) => dated.match(pattern)).find(Boolean) ?? refuse("is not a time");
  const date = dateMatch.groups ?? {};
  let month = date.name ? MONTHS.indexOf(date.name) + 1 : Number(date.m);
  let day = Number(date.d);
  if (date.a) {
    const [a, b] = [Number(date.a), Number(date.b)];
    if (a !== b && a <= 12 && b <= 12) refuse("could be day-month or month-day");
    [month, day] = a > 12 ? [b, a] : [a, b];
  }

  const afterDate = dated.slice(dateMatch[0].length);
  const clockMatch = afterDate.match(CLOCK);
  const clock = clockMatch?.groups ?? {};
  const [hours, minutes, seconds] = [Number(clock.h ?? 0), Number(clock.min ?? 0), Number(clock.s ?? 0)];
  const midnight = new Date(Date.UTC(Number(date.y), month - 1, day));
  const real = midnight.getUTCMonth() === month - 1 && midnight.getUTCDate() === day;
  if (!real || hours > (clock.half ? 12 : 23) || minutes > 59 || seconds > 60) refuse("is not on the calendar");

  const zoneText = afterDate.slice(clockMatch?.[0].length ?? 0).trim();
  if (!zoneText && withoutZone === "refuse") refuse("names no time zone");
  const zone = zoneText ? (zoneText.match(ZONE)?.groups ?? refuse("has a time or zone that cannot be read")) : {};
  const offset = (zone.sign === "-" ? -1 : 1) * (Number(zone.h ?? 0) * 60 + Number(zone.min ?? 0));
  const hour = clock.half ? (hours % 12) + (clock.half === "pm" ? 12 : 0) : hours;
  return midnight.getTime() + ((hour * 60 + minutes - offset) * 60 + seconds) * 1000 + Number(`0.${clock.part ?? 0}e3`);
}

/** Seconds, or milli-, micro- or nanoseconds, told apart by their length; and PowerShell's `/Date(…)/`. */
function epochOf(text: string): number | undefined {
  const digits = text.match(/^\/date\((\d{13})(?:[+-]\d{4})?\)\/$/)?.[1] ?? text;
  const whole = digits.match(/^(\d{10}|\d{13}|\d{16}|\d{19})(?:\.\d+)?$/)?.[1];
  return whole ? Number(`${digits}e${13 - whole.length}`) : undefined;
}
