// Remembers when the ledger last kept its writer waiting, for the lock or for the disk.
import type { Clock } from "../core/clock.js";

const SHORTEST_MS = 100;

export function watchStalls(clock: Clock) {
  /** Each is later and shorter than the one before it. */
  let stalls: { endedAt: number; length: number }[] = [];
  return {
    async time<T>(wait: () => Promise<T>): Promise<T> {
      const began = performance.now();
      try {
        return await wait();
      } finally {
        const length = performance.now() - began;
        if (length >= SHORTEST_MS)
          stalls = [...stalls.filter((stall) => stall.length > length), { endedAt: clock.now(), length }];
      }
    },
    /** 0 when none has lasted this long. */
    lastEnd: (shortestMs: number) => stalls.findLast(({ length }) => length >= shortestMs)?.endedAt ?? 0,
  };
}
