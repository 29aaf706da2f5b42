// Starts the sources of received mail that the settings name.
import type { Inbox } from "../inbox.js";

export interface Sources {
  /** Keeps receiving until `stop`. Only `serve` listens on a port. */
  start(options: { listen: boolean }): Promise<void>;
  /** One pass for `mailroom flush`. Gives warnings. */
  syncOnce(signal: AbortSignal): Promise<string[]>;
  /** For `account_get`: one line for each source that is set. */
  health(): Promise<{ source: string; status: "ready" | "failing"; detail: string }[]>;
  stop(): Promise<void>;
}

export function createSources(_inbox: Inbox): Sources {
  return { start: async () => {}, syncOnce: async () => [], health: async () => [], stop: async () => {} };
}
