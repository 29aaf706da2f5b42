// Wakes only the agents that have got mail. One query serves all who wait, however many they are.
import { coalesce, Signal } from "../core/waiting.js";
import { arrivalsSince } from "../store/mailboxes.js";
import type { Store } from "../store/store.js";

// Also catches mail that was marked unread again, which is no arrival.
const RECHECK_MS = 2000;

export type Arrivals = ReturnType<typeof watchArrivals>;

export function watchArrivals(store: Store) {
  const waiting = new Map<string, { signal: Signal; count: number }>();
  let seen: number | undefined;

  const look = coalesce(async () => {
    const arrivals = await arrivalsSince(store.db, seen);
    seen = arrivals[0]?.seq ?? seen ?? 0;
    for (const agentId of new Set(arrivals.map(({ agent_id }) => agent_id))) waiting.get(agentId)?.signal.raise();
  });
  store.changes.listen(() => {
    if (waiting.size > 0) look().catch(() => {});
    else seen = undefined;
  });

  return {
    /** Checks now, and whenever the agent gets mail. False when time ran out or the wait was aborted. */
    async until(
      agentId: string,
      check: () => Promise<boolean>,
      timeoutMs: number,
      abort?: AbortSignal,
    ): Promise<boolean> {
      const wait = waiting.get(agentId) ?? { signal: new Signal(RECHECK_MS), count: 0 };
      waiting.set(agentId, wait);
      wait.count++;
      try {
        if (seen === undefined) await look();
        return await wait.signal.until(check, timeoutMs, abort);
      } finally {
        if (--wait.count === 0) waiting.delete(agentId);
      }
    },
  };
}
