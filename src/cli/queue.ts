// The commands that work on the queue, by entry id.

import { createInterface } from "node:readline/promises";
import { pipeline } from "node:stream/promises";
import { OWNER } from "../core/mail.js";
import { visible } from "../core/visible.js";
import type { Entry } from "../outbox/entries.js";
import type { EntryDetails } from "../outbox/list.js";
import { mailAsText } from "../outbox/preview.js";
import { configFor, type Flags, operator, runtimeFor, warn, withSession } from "./flags.js";
import { entryLines, entryTable, print, table } from "./output.js";
import { watchSignals } from "./signals.js";

export const WHO_SENDS = 'A running server sends it when it is due; otherwise run "mailroom flush".';

export async function flush(flags: Flags, ids: string[]): Promise<number> {
  const { asked, insisted } = watchSignals();
  const runtime = await runtimeFor(configFor(flags));
  try {
    const session = runtime.connect({ door: "cli", agentId: OWNER, name: operator });
    await session.caller.identifyWriter();
    for (const warning of await runtime.catchUp(asked)) warn(warning);
    const result = await session.flush({
      ids,
      signal: asked,
      timeout_seconds: flags.timeout ?? Number.POSITIVE_INFINITY,
    });
    const { counts, entries, warnings } = result;
    print(flags, result, () => {
      const tally = Object.entries(counts).flatMap(([status, count]) => (count ? `${count} ${status}` : []));
      const notes = entries.flatMap(({ id, status, error, reason }) =>
        status === "captured" ? (reason ?? []) : (error ?? reason) ? `${id} ${status}: ${error ?? reason}` : [],
      );
      return [
        tally.length ? `${tally.join(", ")}.` : "Nothing is due.",
        ...[...new Set(notes)].slice(0, 50),
        ...warnings,
      ].join("\n");
    });
    return counts.failed + counts.partial + counts.uncertain > 0 ? 1 : 0;
  } finally {
    await runtime.close(insisted.signal);
  }
}

export function list(flags: Flags): Promise<number> {
  return withSession(flags, async (session) => {
    const page = await session.list({
      status: flags.status,
      limit: Math.max(1, Math.floor(flags.limit ?? 50)),
      cursor: flags.cursor,
    });
    const more = page.next_cursor ? `\nFor more, add --cursor ${page.next_cursor}` : "";
    print(flags, page, () => (page.entries.length ? entryTable(page.entries) + more : "No entries."));
    return 0;
  });
}

export function show(flags: Flags, id: string): Promise<number> {
  return withSession(flags, async (session) => {
    if (flags.raw) await pipeline(await session.raw(id), process.stdout, { end: false });
    else {
      const details = await session.show(id);
      print(flags, details, () => detailLines(details));
    }
    return 0;
  });
}

function detailLines(details: EntryDetails): string {
  const trail = details.audit.map(({ at, kind, actor, detail }) => [at, kind, actor, detail.replaceAll("\n", "; ")]);
  return [entryLines(details), table(trail), ...(details.mail ? [mailAsText(details.mail)] : [])].join("\n\n");
}

function printChange(flags: Flags, entry: Entry): number {
  print(flags, entry, () => entryLines(entry) + (entry.status === "pending" ? `\n\n${WHO_SENDS}` : ""));
  return 0;
}

export function cancel(flags: Flags, id: string): Promise<number> {
  return withSession(flags, async (session) => printChange(flags, await session.cancel(id)));
}

export function retry(flags: Flags, id: string): Promise<number> {
  return withSession(flags, async (session) => printChange(flags, await session.retry(id)));
}

export function reject(flags: Flags, id: string): Promise<number> {
  return withSession(flags, async (session) =>
    printChange(flags, await session.reject(id, { person: operator() }, flags.reason)),
  );
}

export function approve(flags: Flags, id: string): Promise<number> {
  return withSession(flags, async (session) => {
    const { status, mail, reason, content_hash } = await session.show(id);
    if (status === "held" && mail && !flags.json) {
      process.stdout.write(visible(`${mailAsText(mail)}\n\nHeld for ${reason}\n\n`));
      if (process.stdin.isTTY && !flags.yes && !(await confirm("Send this mail? [y/N] "))) {
        process.stdout.write("It stays held.\n");
        return 1;
      }
    }
    return printChange(
      flags,
      await session.approve(id, { person: operator(), contentHash: content_hash ?? undefined }),
    );
  });
}

async function confirm(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  const closed = new Promise<string>((resolve) => terminal.once("close", () => resolve("")));
  const answer = await Promise.race([terminal.question(question).catch(() => ""), closed]);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}
