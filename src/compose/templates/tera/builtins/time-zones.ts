// Gives a moment the offset and the abbreviation of an IANA time zone, from Node's own zone data.
import { formatOffset, type Moment } from "./strftime.js";

export interface Zone {
  offsets: Intl.DateTimeFormat;
  names: Intl.DateTimeFormat;
}

// Intl abbreviates only a locale's own zones, so the tz database's abbreviations are found by the long name.
// The keys leave out "Standard" and "Time". The tz database shows every other zone as its offset.
const ABBREVIATIONS = new Map(
  Object.entries({
    "Coordinated Universal": "UTC",
    "Greenwich Mean": "GMT",
    "British Summer": "BST",
    Irish: "IST",
    "Western European": "WET",
    "Western European Summer": "WEST",
    "Central European": "CET",
    "Central European Summer": "CEST",
    "Eastern European": "EET",
    "Eastern European Summer": "EEST",
    Moscow: "MSK",
    "West Africa": "WAT",
    "Central Africa": "CAT",
    "East Africa": "EAT",
    "South Africa": "SAST",
    Israel: "IST",
    "Israel Daylight": "IDT",
    Pakistan: "PKT",
    India: "IST",
    "Western Indonesia": "WIB",
    "Central Indonesia": "WITA",
    "Eastern Indonesia": "WIT",
    China: "CST",
    Taipei: "CST",
    Taiwan: "CST",
    "Hong Kong": "HKT",
    Philippine: "PST",
    Korean: "KST",
    Japan: "JST",
    "Australian Western": "AWST",
    "Australian Central": "ACST",
    "Australian Central Daylight": "ACDT",
    "Australian Eastern": "AEST",
    "Australian Eastern Daylight": "AEDT",
    "New Zealand": "NZST",
    "New Zealand Daylight": "NZDT",
    Chamorro: "ChST",
    Samoa: "SST",
    "American Samoa": "SST",
    "Hawaii-Aleutian": "HST",
    "Hawaii-Aleutian Daylight": "HDT",
    Alaska: "AKST",
    "Alaska Daylight": "AKDT",
    Pacific: "PST",
    "Pacific Daylight": "PDT",
    Yukon: "MST",
    "Mexican Pacific": "MST",
    Mountain: "MST",
    "Mountain Daylight": "MDT",
    Central: "CST",
    "Central Daylight": "CDT",
    Cuba: "CST",
    "Cuba Daylight": "CDT",
    Eastern: "EST",
    "Eastern Daylight": "EDT",
    Atlantic: "AST",
    "Atlantic Daylight": "ADT",
    Newfoundland: "NST",
    "Newfoundland Daylight": "NDT",
  }),
);

// A formatter is slow to make. Keys are in lower case, so the zones that exist bound the map.
const zones = new Map<string, Zone>();

/** Undefined when there is no such zone. */
export function findZone(timeZone: string): Zone | undefined {
  // Later versions of Node take an offset for a zone, which Tera does not.
  if (!/^[A-Z]/.test(timeZone)) return undefined;
  const key = timeZone.toLowerCase();
  try {
    const zone = zones.get(key) ?? {
      offsets: new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }),
      names: new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "long" }),
    };
    zones.set(key, zone);
    return zone;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

export function inZone(moment: Moment, zone: Zone): Moment {
  const label = (format: Intl.DateTimeFormat) =>
    format.formatToParts(moment.seconds * 1000).find(({ type }) => type === "timeZoneName")?.value ?? "";
  const signed = label(zone.offsets).slice("GMT".length);
  const [hours = 0, minutes = 0, seconds = 0] = signed.slice(1).split(":").map(Number);
  const offset = (signed.startsWith("+") ? 1 : -1) * (hours * 3600 + minutes * 60 + seconds);
  const abbreviation = ABBREVIATIONS.get(label(zone.names).replace(/( Standard)? Time$/, ""));
  return { ...moment, offset, zone: abbreviation ?? formatOffset(offset, minutes ? 2 : 1, "") };
}
