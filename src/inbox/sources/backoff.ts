// How long a source waits after failures in a row.

/** `firstMs` after one failure, doubling up to `longestMs`. */
export function backoff(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(firstMs * 2 ** Math.max(failures - 1, 0), longestMs);
}
