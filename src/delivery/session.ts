// One client's dealings with the outbox. MCP, the commands and the library are thin adapters over these operations.
import { isoTime, milliseconds, SECOND } from "../core/clock.js";
import { type Door, isWaiting, OWNER } from "../core/mail.js";
import { fitting } from "../core/page.js";
import { readThread, type ThreadQuery } from "../inbox/threads.js";
import { admitEntry } from "../outbox/admit.js";
import { approveEntry, type Decision, rejectEntry } from "../outbox/approval.js";
import { cancelEntry } from "../outbox/cancel.js";
import { type DraftFields, toDraft } from "../outbox/draft.js";
import { describeEntry, type Entry } from "../outbox/entries.js";
import { type ListQuery, listOutbox, rawMailOf, reportOn, showEntry } from "../outbox/list.js";
import type { Outbox } from "../outbox/outbox.js";
import { type Preview, previewDrafts } from "../outbox/preview.js";
import { settleReceipts } from "../outbox/receipts.js";
import { retryEntry } from "../outbox/retry.js";
import { describeAccount } from "./account.js";
import type { Dispatcher } from "./dispatcher.js";
import { type FlushOrder, flushOutbox } from "./flush.js";

export interface Client {
  door: Door;
  /** For the audit trail. An MCP client's name is known only after the session has begun. */
  name(): string;
}

export interface FlushOptions extends Pick<FlushOrder, "ids" | "signal" | "onProgress"> {
  timeout_seconds?: number;
}

export type Session = ReturnType<typeof openSession>;

const MOST_CALLS_KEPT = 200;
const MOST_UNREPORTED = 5000;
const DEFAULT_FLUSH_SECONDS = 30;

const KEEP_RUNNING =
  'It is sent only if a Mailroom process is running at that time, and this one ends with its client. Keep "mailroom serve" ' +
  'running, or run "mailroom flush" from cron; otherwise it goes at the next start.';

export function openSession(outbox: Outbox, dispatcher: Dispatcher, client: Client) {
  const { config, store, clock } = outbox;
  const forModel = client.door === "stdio" || client.door === "http";
  const limitBytes = forModel ? config.settings.max_result_kb * 1000 : Number.POSITIVE_INFINITY;
  const calls: { threadId: string; line: string }[] = [];
  // Mail often goes before its client asks for a flush, which should tell of it all the same.
  const unreported: string[] = [];

  const surroundings = {
    route: config.route,
    callsIn: (threadId: string) => calls.filter((call) => call.threadId === threadId).map(({ line }) => line),
  };
  const after = async (id: string, change: Promise<unknown>) => {
    await change;
    await settleReceipts(outbox, [id.trim()]);
    return describeEntry(outbox, id);
  };

  return {
    config,

    async enqueue(fields: DraftFields, warnings: string[] = []): Promise<Entry & { duplicate: boolean }> {
      const draft = toDraft(fields, config.settings, warnings);
      const origin = { ...surroundings, door: client.door, agentId: OWNER, actor: client.name() };
      const { id, duplicate } = await admitEntry(outbox, draft, origin, warnings);
      keepLast(unreported, id, MOST_UNREPORTED);
      const entry = await describeEntry(outbox, id);
      const waitsLong = (draft.sendAt ?? 0) > clock.now() || draft.digest?.cron || draft.digest?.seconds;
      if (client.door === "stdio" && waitsLong && isWaiting(entry.status)) entry.warnings.push(KEEP_RUNNING);
      outbox.log.info(
        { entry: id, door: client.door, duplicate, warnings: entry.warnings },
        `Entry ${id} is ${entry.status}.`,
      );
      return { ...entry, duplicate };
    },

    /** Returns early when no outcome can come in the time. */
    async waitFor(id: string, seconds: number, signal?: AbortSignal): Promise<Entry> {
      const deadline = isoTime(clock.now() + milliseconds(seconds));
      const isOver = async () => {
        const { status, not_before } = await describeEntry(outbox, id);
        if (status === "pending") return !dispatcher.isAutomatic() || (not_before !== null && not_before > deadline);
        return status !== "sending";
      };
      return after(id, store.changes.until(isOver, seconds * SECOND, signal));
    },

    async preview(fields: DraftFields): Promise<Preview> {
      const warnings: string[] = [];
      const draft = toDraft(fields, config.settings, warnings);
      const [preview] = (await previewDrafts(config, outbox.renderer, [draft], { ...surroundings, store })) as [
        Preview,
      ];
      return { ...preview, mail: config.secrets.redactAll(preview.mail), warnings: [...warnings, ...preview.warnings] };
    },

    async flush({ timeout_seconds = DEFAULT_FLUSH_SECONDS, ...options }: FlushOptions = {}) {
      const ids = options.ids?.length ? options.ids : undefined;
      const earlier = ids ? [] : unreported.splice(0);
      const { entryIds, timedOut, warnings } = await flushOutbox(outbox, dispatcher, {
        ...options,
        ids,
        timeoutMs: timeout_seconds * SECOND,
      });
      for (const id of ids ?? []) if (unreported.includes(id)) unreported.splice(unreported.indexOf(id), 1);
      const report = await reportOn(
        outbox,
        [...new Set([...earlier, ...entryIds])],
        limitBytes - JSON.stringify(warnings).length,
      );
      return { ...report, timed_out: timedOut, warnings };
    },

    /** For a client that goes away: sends what is due, and the digests that it was filling. */
    async leave(timeoutMs: number, signal: AbortSignal): Promise<void> {
      if (dispatcher.isAutomatic()) await flushOutbox(outbox, dispatcher, { digestsOf: unreported, timeoutMs, signal });
    },

    list: (query: ListQuery = {}) => listOutbox(outbox, query, limitBytes),
    show: (id: string) => showEntry(outbox, id),
    raw: (id: string) => rawMailOf(outbox, id),
    cancel: (id: string) => after(id, cancelEntry(outbox, id, client.name())),
    approve: (id: string, decision: Decision) => after(id, approveEntry(outbox, id, decision)),
    reject: (id: string, decision: Decision, why?: string) => after(id, rejectEntry(outbox, id, decision, why)),
    thread: (query: ThreadQuery) => readThread(store.db, config, query),
    account: () => describeAccount(outbox),

    async retry(id: string): Promise<Entry> {
      const retried = await retryEntry(outbox, id, client.name());
      keepLast(unreported, retried, MOST_UNREPORTED);
      return describeEntry(outbox, retried);
    },

    async templates(from = 0) {
      const all = (await outbox.renderer.listTemplates()).slice(from);
      const templates = fitting(all, limitBytes);
      return { templates, next: templates.length < all.length ? from + templates.length : undefined };
    },

    /** Keeps a call's name and outcome, for `log` without `log_content`. */
    noteCall(tool: string, threadId: string, outcome: string): void {
      keepLast(calls, { threadId, line: `${isoTime(clock.now())} ${tool}: ${outcome}` }, MOST_CALLS_KEPT);
    },
  };
}

function keepLast<T>(list: T[], item: T, most: number): void {
  if (list.push(item) > most) list.shift();
}
