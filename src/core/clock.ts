// Time is passed in, so that tests of backoff and expiry need no sleeping.

export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
}

export const systemClock: Clock = { now: () => Date.now() };

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function isoTime(time: number): string {
  return new Date(time).toISOString();
}

/** Settings may hold fractions of a second; the ledger holds whole milliseconds. */
export function milliseconds(seconds: number): number {
  return Math.ceil(seconds * SECOND);
}

export const FOREVER = Date.UTC(9999, 0);
