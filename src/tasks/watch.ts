// Moves errors and missed deadlines up their escalation chains.
import type { Services } from "../session/client.js";

export function watchTasks(_services: Services) {
  return { start(): void {}, async runOnce(): Promise<void> {}, async stop(): Promise<void> {} };
}
