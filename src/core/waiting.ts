// Small ways of waiting for work and for news.

/** Runs one job at a time. All who call during a run share the next, so each gets a run that began after the call. */
export function coalesce(job: () => Promise<void>): () => Promise<void> {
  let running: Promise<void> | undefined;
  let next: Promise<void> | undefined;
  const start = (): Promise<void> => {
    next = undefined;
    running = job().finally(() => {
      running = undefined;
    });
    return running;
  };
  return () => {
    if (next) return next;
    if (!running) return start();
    next = running.then(start, start);
    return next;
  };
}

/** Tells listeners that something may have changed. */
export class Signal {
  readonly #listeners = new Set<() => void>();
  readonly #recheckMs: number;

  constructor(recheckMs = 500) {
    this.#recheckMs = recheckMs;
  }

  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  raise(): void {
    for (const listener of [...this.#listeners]) listener();
  }

  /**
   * Checks now, after each raise, and at intervals in case news from another process was missed.
   * False when time ran out or the wait was aborted.
   */
  async until(check: () => Promise<boolean>, timeoutMs: number, abort?: AbortSignal): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    let wake = () => {};
    const onNews = () => wake();
    const stopListening = this.listen(onNews);
    abort?.addEventListener("abort", onNews);
    try {
      for (;;) {
        const news = new Promise<void>((resolve) => {
          wake = resolve;
        });
        if (await check()) return true;
        const left = deadline - performance.now();
        if (left <= 0 || abort?.aborted) return false;
        const timer = setTimeout(onNews, Math.min(left, this.#recheckMs));
        await news;
        clearTimeout(timer);
        await new Promise(setImmediate);
      }
    } finally {
      stopListening();
      abort?.removeEventListener("abort", onNews);
    }
  }
}

export function* inBatches<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** One timer that keeps the earliest of the times asked for, and does not keep the process alive. */
export class Alarm {
  readonly #action: () => void;
  #timer: NodeJS.Timeout | undefined;
  #at = Number.POSITIVE_INFINITY;

  constructor(action: () => void) {
    this.#action = action;
  }

  ringIn(delayMs: number): void {
    // A longer delay overflows setTimeout, and timers stand still while a laptop sleeps.
    const delay = Math.min(Math.max(delayMs, 1), 60_000);
    if (performance.now() + delay >= this.#at) return;
    this.cancel();
    this.#at = performance.now() + delay;
    this.#timer = setTimeout(() => {
      this.cancel();
      this.#action();
    }, delay).unref();
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#at = Number.POSITIVE_INFINITY;
  }
}

/** Runs at most `width` jobs at once, and the others in their order. */
export function inLanes(width: number) {
  const waiting: (() => void)[] = [];
  let free = width;
  return async <T>(job: () => Promise<T>): Promise<T> => {
    if (free > 0) free--;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else free++;
    }
  };
}
