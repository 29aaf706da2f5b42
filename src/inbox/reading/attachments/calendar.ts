// Describes an iCalendar file (RFC 5545) in words: what, when, where, who, and what the sender wants (RFC 5546).
import { decodeBytes } from "../charset.js";
import type { Findings } from "../findings.js";
import { LIMITS } from "../limits.js";
import { describeDuration, describeRecurrence, describeTime } from "./calendar-times.js";

interface Property {
  name: string;
  parameters: Map<string, string>;
  value: string;
}

interface Component {
  name: string;
  properties: Property[];
}

const METHODS = new Map(
  Object.entries({
    REQUEST: "an invitation, or an update to one",
    REPLY: "an answer to an invitation",
    CANCEL: "a cancellation",
    PUBLISH: "for information; no answer is asked for",
    COUNTER: "a proposal of a change",
    DECLINECOUNTER: "a refusal of a proposed change",
  }),
);
const KINDS = new Map(Object.entries({ VEVENT: "Event", VTODO: "Task", VJOURNAL: "Note" }));

export function describeCalendar(bytes: Buffer, charset: string | undefined, findings: Findings): string {
  const components = parseComponents(bytes, charset);
  const method = components[0]?.properties.find(({ name }) => name === "METHOD")?.value.toUpperCase();
  const entries = components.filter(({ name }) => KINDS.has(name));
  if (!entries.length) findings.warn("The calendar holds no event.");
  if (entries.length > LIMITS.events) findings.warn(`The calendar was cut at the limit of ${LIMITS.events} events.`);
  const heading = method ? [`Method: ${method}${METHODS.has(method) ? ` (${METHODS.get(method)})` : ""}`] : [];
  return [...heading, ...entries.slice(0, LIMITS.events).map(describeEntry)].join("\n\n");
}

function parseComponents(bytes: Buffer, charset: string | undefined): Component[] {
  // Section 3.1: a fold may fall inside a character, so the bytes are unfolded first.
  const unfolded = Buffer.from(bytes.toString("latin1").replace(/\r?\n[ \t]/g, ""), "latin1");
  const all: Component[] = [];
  const open: Component[] = [];
  for (const line of decodeBytes(unfolded, charset)
    .replace(/\r?\n[ \t]/g, "")
    .split(/\r?\n/)) {
    const [, key, list = "", value = ""] = line.match(/^([\w-]+)(;(?:"[^"]*"|[^":])*)?:(.*)$/s) ?? [];
    const name = key?.toUpperCase();
    if (name === "BEGIN") {
      const component = { name: value.trim().toUpperCase(), properties: [] };
      all.push(component);
      open.push(component);
    } else if (name === "END") open.pop();
    else if (name) {
      const pairs = [...list.matchAll(/;([\w-]+)=(?:"([^"]*)"|([^;]*))/g)];
      const parameters = new Map(pairs.map(([, key = "", quoted, bare = ""]) => [key.toUpperCase(), quoted ?? bare]));
      open.at(-1)?.properties.push({ name, parameters, value: value.trim() });
    }
  }
  return all;
}

function describeEntry({ name: kind, properties }: Component): string {
  const each = (name: string, describe: (property: Property) => string) =>
    properties
      .filter((property) => property.name === name)
      .map(describe)
      .join("; ");
  const time = ({ name, value, parameters }: Property) =>
    value
      .split(",")
      .map((one) => describeTime(one, parameters.get("TZID"), name === "DTEND"))
      .join("; ");
  const lines = [
    [KINDS.get(kind), each("SUMMARY", textOf) || "(no title)"],
    ["Status", each("STATUS", ({ value }) => value.toLowerCase())],
    ["Starts", each("DTSTART", time)],
    ["Ends", each("DTEND", time)],
    ["Lasts", each("DURATION", ({ value }) => describeDuration(value))],
    ["Due", each("DUE", time)],
    ["Repeats", each("RRULE", ({ value }) => describeRecurrence(value))],
    ["Also on", each("RDATE", time)],
    ["Except", each("EXDATE", time)],
    ["Only the occurrence of", each("RECURRENCE-ID", time)],
    ["Where", each("LOCATION", textOf)],
    ["Link", each("URL", textOf)],
    ["Organiser", each("ORGANIZER", personOf)],
    ["Attendees", each("ATTENDEE", personOf)],
    ["Comment", each("COMMENT", textOf)],
    ["Description", each("DESCRIPTION", textOf)],
  ];
  return lines.flatMap(([label, value]) => (value ? [`${label}: ${value}`] : [])).join("\n");
}

/** Section 3.3.11. Further lines are indented, so that none can pass for a line of this description. */
function textOf({ value }: Property): string {
  return value.replace(/\\([nN,;\\])/g, (_, char: string) => (/n/i.test(char) ? "\n  " : char)).trim();
}

function personOf({ value, parameters }: Property): string {
  const address = value.replace(/^mailto:/i, "");
  const name = parameters.get("CN");
  const notes = [
    parameters.get("ROLE")?.toUpperCase() === "OPT-PARTICIPANT" && "optional",
    parameters.get("PARTSTAT")?.toLowerCase().replace("needs-action", "no answer yet"),
  ].filter(Boolean);
  return (name && name !== address ? `${name} <${address}>` : address) + (notes.length ? ` (${notes.join(", ")})` : "");
}
