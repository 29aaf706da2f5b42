// Deletes what the retention settings no longer keep.
import { HOUR, SECOND } from "../core/clock.js";
import { messageOf } from "../core/errors.js";
import { coalesce } from "../core/waiting.js";
import type { Outbox } from "../outbox/outbox.js";

// A short session, such as most stdio ones, is not slowed by it.
const FIRST_PASS_MS = 10 * SECOND;

export function watchRetention(outbox: Outbox) {
  const { keep_receipts_days, keep_captured_days, keep_messages_days, read_only } = outbox.config.settings;
  const wanted = !read_only && Boolean(keep_receipts_days ?? keep_captured_days ?? keep_messages_days);
  const stopping = new AbortController();
  let timer: NodeJS.Timeout | undefined;

  const runOnce = coalesce(async () => {
    if (!wanted || stopping.signal.aborted) return;
    try {
      await (await import("./expire.js")).deleteExpired(outbox, stopping.signal);
    } catch (error) {
      outbox.log.warn({}, `Retention will try again: ${messageOf(error)}`);
    }
  });
  const runIn = (delayMs: number) => {
    if (wanted && !stopping.signal.aborted)
      timer = setTimeout(() => runOnce().then(() => runIn(HOUR)), delayMs).unref();
  };

  return {
    start: () => runIn(FIRST_PASS_MS),
    runOnce,
    async stop(): Promise<void> {
      stopping.abort();
      clearTimeout(timer);
      await runOnce();
    },
  };
}
