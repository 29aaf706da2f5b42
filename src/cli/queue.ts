// The commands that work on the queue, by entry id.

import { pipeline } from "node:stream/promises";
import { DAY, SECOND } from "../core/clock.js";
import { OWNER } from "../core/mail.js";
import { visible } from "../core/visible.js";
import { flushOutbox } from "../delivery/flush.js";
import type { Entry } from "../outbox/entries.js";
import { type EntryDetails, reportOn } from "../outbox/list.js";
import { mailAsText } from "../outbox/preview.js";
import { settleReceipts } from "../outbox/receipts.js";
import { configFor, type Flags, operator, runtimeFor, warn, withSession } from "./flags.js";
import { entryLines, entryTable, paintStatus, print, table, tally } from "./output.js";
import { createProgress } from "./progress.js";
import { confirm } from "./questions.js";
import { watchSignals } from "./signals.js";

export const WHO_SENDS = 'A running server sends it when it is due; otherwise run "mailroom flush".';

export async function flush(flags: Flags, ids: string[]): Promise<number> {
  const { asked, insisted } = watchSignals();
  const runtime = await runtimeFor(configFor(flags));
  const { services } = runtime;
  const progress = createProgress();
  const timeoutMs = (flags.timeout ?? Number.POSITIVE_INFINITY) * SECOND;
  const startedAt = performance.now();
  try {
    await runtime.connect({ door: "cli", agentId: OWNER, name: operator }).caller.identifyWriter();
    progress.show("Receiving");
    // Half is left for sending, so that a mailbox which is slow to answer holds back no mail.
    const limits = timeoutMs < DAY ? [AbortSignal.timeout(Math.ceil(timeoutMs / 2))] : [];
    const syncWarnings = await runtime.catchUp(AbortSignal.any([asked, ...limits]));
    const syncTimedOut = runtime.config.settings.imap_url && limits.some(({ aborted }) => aborted);
    progress.show("Reading the outbox");
    const { entryIds, timedOut, warnings } = await flushOutbox(services, services.dispatcher, {
      ids: ids.length > 0 ? ids : undefined,
      signal: asked,
      timeoutMs: timeoutMs - (performance.now() - startedAt),
      onProgress: progress.wanted ? (done, total) => progress.show("Sending", done, total) : undefined,
    });
    // Attempts under way are finished even after a timeout, so only now are the statuses known.
    await services.dispatcher.stop(insisted.signal);
    await settleReceipts(services);
    const { counts, entries, omitted } = await reportOn(services, entryIds, Number.POSITIVE_INFINITY);
    progress.end();

    for (const warning of syncWarnings) warn(warning);
    if (syncTimedOut) warn("Receiving had used half of the timeout, and the next flush goes on with it.");
    if (timedOut) {
      const cause = asked.aborted ? "The flush was interrupted." : `The timeout of ${flags.timeout} s ran out.`;
      warnings.push(`${cause} No new attempt was started after that, and what is pending waits for the next flush.`);
    }
    print(flags, { counts, entries, omitted, timed_out: timedOut, warnings }, () => {
      const notes = entries.flatMap(({ id, status, error, reason }) =>
        status === "captured"
          ? (reason ?? [])
          : (error ?? reason)
            ? `${id} ${paintStatus(status)}: ${error ?? reason}`
            : [],
      );
      const summary = tally(counts) || (timedOut ? "Nothing was sent" : "Nothing is due");
      return [`${summary}.`, ...[...new Set(notes)].slice(0, 50), ...warnings].join("\n");
    });
    return counts.failed + counts.partial + counts.uncertain > 0 ? 1 : 0;
  } finally {
    progress.end();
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
      if (process.stdin.isTTY && !flags.yes && !(await confirm("Send this mail?"))) {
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
