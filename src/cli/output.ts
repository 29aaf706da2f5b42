// How the commands print: JSON for programs, and plain lines for people.
import { visible } from "../core/visible.js";
import type { Entry } from "../outbox/entries.js";
import type { Flags } from "./flags.js";

export function print(flags: Flags, result: unknown, forPerson: () => string): void {
  // A reader such as `head` may close the pipe early.
  process.stdout.on("error", () => {});
  process.stdout.write(`${flags.json ? JSON.stringify(result, null, 2) : visible(forPerson())}\n`);
}

export function table(rows: string[][]): string {
  const widths = rows[0]?.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0))) ?? [];
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

export function entryTable(entries: Entry[]): string {
  const cut = (text: string, most: number) =>
    (text.length > most ? `${text.slice(0, most - 1)}…` : text).replace(/\s/g, " ");
  return table([
    ["ID", "STATUS", "CREATED", "TO", "SUBJECT"],
    ...entries.map(({ id, status, created_at, recipients, subject }) => [
      id,
      status,
      `${created_at.slice(0, 16)}Z`,
      cut(recipients[0]?.address ?? "-", 32) + (recipients.length > 1 ? ` +${recipients.length - 1}` : ""),
      cut(subject, 50),
    ]),
  ]);
}

export function entryLines(entry: Entry): string {
  const facts: [string, string | null | undefined][] = [
    ["Entry", entry.id],
    ["Status", entry.status],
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
