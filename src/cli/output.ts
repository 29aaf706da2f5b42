// How the commands print: JSON for programs, and plain lines for people.
import { STATUSES, type Status } from "../core/mail.js";
import { visible } from "../core/visible.js";
import type { Entry } from "../outbox/entries.js";
import type { Flags } from "./flags.js";
import { cutToWidth, widthOf } from "./width.js";

// Text is made visible last of all, which would spell out an escape code. So until then, colours are noncharacters.
const MARKS = { plain: "\ufdd0", bold: "\ufdd1", green: "\ufdd2", yellow: "\ufdd3", red: "\ufdd4" };
const CODES = ["0", "1", "32", "33", "31"];
const MARK = /[\ufdd0-\ufdd4]/g;

type Colour = keyof typeof MARKS;

const STATUS_COLOURS: Partial<Record<Status, Colour>> = {
  ...{ sent: "green", captured: "green", held: "yellow" },
  ...{ partial: "red", failed: "red", uncertain: "red" },
};

export function paint(colour: Colour | undefined, text: string): string {
  return colour ? MARKS[colour] + text + MARKS.plain : text;
}

export function paintStatus(status: Status, text: string = status): string {
  return paint(STATUS_COLOURS[status], text);
}

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return Boolean(stream.isTTY) && process.env.TERM !== "dumb";
}

export function say(text: string, stream: NodeJS.WriteStream = process.stdout): void {
  const coloured = isTerminal(stream) && !process.env.NO_COLOR;
  const code = (mark: string) => (coloured ? `\x1b[${CODES[Object.values(MARKS).indexOf(mark)]}m` : "");
  stream.write(`${visible(text).replace(MARK, code)}\n`);
}

export function print(flags: Flags, result: unknown, forPerson: () => string): void {
  // A reader such as `head` may close the pipe early.
  process.stdout.on("error", () => {});
  if (flags.json) process.stdout.write(`${JSON.stringify(result, null, 2)}\n`);
  else say(forPerson());
}

const oneLine = (text: string) => visible(text.replace(/[\n\t]/g, " "));

export function table(rows: string[][]): string {
  const cells = rows.map((row) => row.map(oneLine));
  const widths: number[] = [];
  for (const row of cells)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
  const padded = (cell: string, column: number) => cell + " ".repeat((widths[column] ?? 0) - widthOf(cell));
  const lines = cells.map((row) => row.map(padded).join("  ").trimEnd());
  return lines.map((line, index) => (index === 0 && /^[A-Z /-]+$/.test(line) ? paint("bold", line) : line)).join("\n");
}

export function entryTable(entries: Entry[]): string {
  const cut = (text: string, most: number) => cutToWidth(oneLine(text).replace(MARK, ""), most);
  return table([
    ["ID", "STATUS", "CREATED", "TO", "SUBJECT"],
    ...entries.map(({ id, status, created_at, recipients, subject }) => [
      id,
      paintStatus(status),
      `${created_at.slice(0, 16)}Z`,
      cut(recipients[0]?.address ?? "-", 32) + (recipients.length > 1 ? ` +${recipients.length - 1}` : ""),
      cut(subject, 50),
    ]),
  ]);
}

/** Such as "3 sent, 1 failed"; empty when there is nothing. */
export function tally(counts: Record<Status, number>): string {
  return STATUSES.flatMap((status) => (counts[status] ? paintStatus(status, `${counts[status]} ${status}`) : [])).join(
    ", ",
  );
}

export function entryLines(entry: Entry): string {
  const facts: [string, string | null | undefined][] = [
    ["Entry", entry.id],
    ["Status", paintStatus(entry.status)],
    ["Subject", entry.subject],
    ["Message-ID", entry.message_id],
    ...entry.recipients.map(({ address, status, response }): [string, string] => [
      "Recipient",
      `${address}: ${status}${response ? ` (${response})` : ""}`,
    ]),
    ["Not before", entry.not_before],
    ["Reason", entry.reason],
    ["Error", entry.error],
    ["File", entry.captured_file],
    ...entry.warnings.map((warning): [string, string] => ["Warning", warning]),
  ];
  return facts.flatMap(([name, value]) => (value ? `${name.padEnd(11)} ${value}` : [])).join("\n");
}
