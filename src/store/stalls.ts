// Remembers when SQLite last kept its writers waiting, for the lock or for the disk.

const SHORTEST_MS = 100;

export function watchStalls() {
  /** Each is later and shorter than the one before it. */
  let stalls: { endedAt: number; length: number }[] = [];
  return {
    async time(wait: () => Promise<void>): Promise<void> {
      const began = performance.now();
      try {
        await wait();
      } finally {
        const length = performance.now() - began;
        if (length >= SHORTEST_MS)
          stalls = [...stalls.filter((stall) => stall.length > length), { endedAt: Date.now(), length }];
      }
    },
    /** 0 when none has lasted this long. */
    lastEnd: (shortestMs: number) => stalls.findLast(({ length }) => length >= shortestMs)?.endedAt ?? 0,
  };
}
