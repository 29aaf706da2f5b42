// The `date` filter: reads a timestamp or an ISO 8601 date, and places it in a time zone.
import { quote } from "../../../../core/errors.js";
import type { Value } from "../values.js";
import { type Invocation, STRING } from "./invocation.js";
import { type Moment, strftime } from "./strftime.js";
import { findZone, inZone } from "./time-zones.js";

// The years -262144 to 262143, as in chrono. A Date reaches a little further.
const MAX_SECONDS = 8_210_298_412_799n;
const MIN_SECONDS = -8_334_632_851_200n;

const DAY = /^\s*(\d{1,4}|[+-]\d{1,6})-(\d\d?)-(\d\d?)/.source;
const TIME = /T(\d\d?):(\d\d?):(\d\d?)(?:\.(\d+))?/.source;
const OFFSET = /\s*([Zz]|UTC|([+-])([01]\d|2[0-3]):?([0-5]\d))/.source;
const ISO_DATE = new RegExp(`${DAY}(?:${TIME}(?:${OFFSET})?)?$`);

export function date(input: Value, call: Invocation): string {
  const format = call.optional("format", STRING) ?? "%Y-%m-%d";
  const name = call.optional("timezone", STRING);
  const zone = name === undefined ? undefined : findZone(name);
  if (name !== undefined && !zone) throw call.fault(`knows no time zone ${quote(name)}`);
  const { moment, isInstant } = readDate(input, call);
  // A date without an offset names no instant, so Tera leaves it where it is.
  return strftime(format, zone && isInstant ? inZone(moment, zone) : moment, call.budget);
}

function readDate(input: Value, call: Invocation): { moment: Moment; isInstant: boolean } {
  if (typeof input === "bigint") {
    if (input < MIN_SECONDS || input > MAX_SECONDS) throw call.fault("got a timestamp that is out of range");
    return { moment: { seconds: Number(input), nanoseconds: 0, offset: 0, zone: "UTC" }, isInstant: true };
  }
  if (typeof input !== "string") throw call.wrongInput(input, "a string or whole seconds since 1970");
  const moment = readIsoDate(input);
  if (!moment) throw call.fault("needs a real date such as 2026-03-08 or 2026-03-08T14:05:09Z");
  return { moment, isInstant: moment.zone === undefined };
}

function readIsoDate(text: string): Moment | undefined {
  const found = ISO_DATE.exec(text);
  if (!found) return undefined;
  const field = (index: number) => Number(found[index] ?? 0);
  const [month, hour, minute, second] = [field(2) - 1, field(4), field(5), field(6)];
  const [fraction = "", zone, sign] = found.slice(7);
  const midnight = new Date(0);
  midnight.setUTCFullYear(field(1), month, field(3));
  if (midnight.getUTCMonth() !== month || hour > 23 || minute > 59 || second > 60) return undefined;
  const offset = (sign === "-" ? -1 : 1) * (field(10) * 3600 + field(11) * 60);
  const seconds = midnight.getTime() / 1000 + hour * 3600 + minute * 60 + Math.min(second, 59) - offset;
  if (seconds < MIN_SECONDS || seconds > MAX_SECONDS) return undefined;
  const nanoseconds = Number(fraction.slice(0, 9).padEnd(9, "0"));
  return { seconds, nanoseconds, offset, isLeapSecond: second === 60, zone: zone ? undefined : "UTC" };
}
