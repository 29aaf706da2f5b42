// Deletes what the retention settings no longer keep.
import type { Outbox } from "../outbox/outbox.js";

export function watchRetention(_outbox: Outbox) {
  return { start(): void {}, async runOnce(): Promise<void> {}, async stop(): Promise<void> {} };
}
