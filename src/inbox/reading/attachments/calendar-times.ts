// Puts iCalendar's times, durations and recurrence rules into words.
import { DAY, HOUR, isoTime } from "../../../core/clock.js";

const WEEKDAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
const PERIODS = new Map(
  Object.entries({
    MINUTELY: "minute",
    HOURLY: "hour",
    DAILY: "day",
    WEEKLY: "week",
    MONTHLY: "month",
    YEARLY: "year",
  }),
);
const SPANS: Record<string, string> = { W: "week", D: "day", H: "hour", M: "minute", S: "second" };

/** RFC 5545 sections 3.3.4 and 3.3.5. What cannot be read is given as written. */
export function describeTime(value: string, zone?: string, isEnd = false): string {
  const [, year, month, day, hour, minute, utc] = value.match(/^(\d{4})(\d\d)(\d\d)(?:T(\d\d)(\d\d)\d\d(Z)?)?$/i) ?? [];
  const clock = Date.parse(`${year}-${month}-${day}T${hour ?? "00"}:${minute ?? "00"}Z`);
  if (!year || Number.isNaN(clock)) return value;
  // Section 3.6.1: the end date is the first day that the event no longer covers.
  if (!hour) return `${dayOf(isEnd ? clock - DAY : clock)} (all day)`;
  const local = `${dayOf(clock)} ${hour}:${minute}`;
  if (utc) return `${local} UTC`;
  if (!zone) return `${local} (no time zone: local time wherever it is read)`;
  const instant = instantOf(clock, zone);
  return `${local} ${zone}${instant === undefined ? "" : ` (${isoTime(instant).slice(0, 16).replace("T", " ")} UTC)`}`;
}

function dayOf(clock: number): string {
  return `${WEEKDAYS[new Date(clock).getUTCDay()]} ${isoTime(clock).slice(0, 10)}`;
}

/** Undefined for a zone that is not in the IANA database, such as the names that Outlook uses. */
function instantOf(clock: number, timeZone: string): number | undefined {
  try {
    const format = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
    const offsetAt = (time: number) => {
      const [, sign = "+", hours = 0, minutes = 0] = format.format(time).match(/GMT([+-])(\d\d):(\d\d)/) ?? [];
      return Number(`${sign}1`) * (Number(hours) + Number(minutes) / 60) * HOUR;
    };
    // Section 3.3.5: a time that a change of the clocks skips or repeats takes the offset before the change.
    const [before, after] = [offsetAt(clock - DAY), offsetAt(clock + DAY)];
    return clock - (offsetAt(clock - before) !== before && offsetAt(clock - after) === after ? after : before);
  } catch {
    return undefined;
  }
}

/** Section 3.3.6. */
export function describeDuration(value: string): string {
  const parts = [...value.toUpperCase().matchAll(/(\d{1,9})([WDHMS])/g)].filter(([, count]) => Number(count));
  return parts.map(([, count, unit = ""]) => `${count} ${SPANS[unit]}${count === "1" ? "" : "s"}`).join(" ") || value;
}

/** Section 3.3.10. A rule with parts that have no words here is given as written too. */
export function describeRecurrence(rule: string): string {
  const parts = new Map(
    rule
      .toUpperCase()
      .split(";")
      .map((part) => part.split("=") as [string, string | undefined]),
  );
  const period = PERIODS.get(parts.get("FREQ") ?? "");
  if (!period) return rule;
  const phrase = (name: string, words: (value: string) => string) => {
    const value = parts.get(name);
    parts.delete(name);
    return value ? words(value) : "";
  };
  const words = [
    phrase("INTERVAL", (count) => (count === "1" ? "" : `every ${count} ${period}s`)) || `every ${period}`,
    phrase("BYDAY", (days) => ` on ${days.split(",").map(weekdayOf).join(", ")}`),
    phrase("BYMONTHDAY", (days) => ` on day ${days}`),
    phrase("BYMONTH", (months) => ` in month ${months}`),
    phrase("COUNT", (count) => `, ${count} times`),
    phrase("UNTIL", (end) => `, until ${describeTime(end)}`),
  ].join("");
  return [...parts.keys()].every((name) => /^(FREQ|WKST|)$/.test(name)) ? words : `${words} (in full: ${rule})`;
}

function weekdayOf(code: string): string {
  const name = WEEKDAYS.find((day) => day.slice(0, 2).toUpperCase() === code.slice(-2));
  const place = Number(code.slice(0, -2));
  if (!name || !place) return name ?? code;
  const ordinal = ["first", "second", "third", "fourth", "fifth"][Math.abs(place) - 1] ?? `number ${Math.abs(place)}`;
  return `the ${place === -1 ? "last" : place < 0 ? `${ordinal} last` : ordinal} ${name}`;
}
