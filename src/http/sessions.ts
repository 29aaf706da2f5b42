// A bounded table of what is kept between requests, shared fairly among agents.
import type { Settings } from "../config/schema.js";
import { milliseconds } from "../core/clock.js";
import { Alarm } from "../core/waiting.js";

export interface Kept {
  agentId: string;
  isBusy(): boolean;
  /** Open streams. A client that holds one is still there, however quiet. */
  listeners: number;
  close(): void;
  /** Comes before `close` when it has to make room for another. */
  onDisplaced?(): void;
  /** Comes now and then while it is in use with no new request. */
  onStillUsed?(): void;
}

export function createSessionTable<Item extends Kept>(settings: Settings) {
  const idleMs = milliseconds(settings.session_idle_seconds);
  // In the order of their last use.
  const rows = new Map<string, { item: Item; usedAt: number }>();
  const sweeper = new Alarm(sweep);

  function drop(id: string): void {
    const row = rows.get(id);
    rows.delete(id);
    row?.item.close();
  }

  function sweep(): void {
    for (const [id, { usedAt, item }] of rows) {
      if (item.isBusy() || item.listeners > 0) item.onStillUsed?.();
      else if (performance.now() - usedAt >= idleMs) drop(id);
    }
    if (rows.size > 0) sweeper.ringIn(idleMs / 2);
  }

  /** The agent that has the most gives one up, so that no agent can displace the others'. */
  function makeRoom(): void {
    const counts = new Map<string, number>();
    for (const { item } of rows.values()) counts.set(item.agentId, (counts.get(item.agentId) ?? 0) + 1);
    const most = [...counts.values()].reduce((a, b) => Math.max(a, b));
    const others = [...rows].slice(0, -1).filter(([, { item }]) => counts.get(item.agentId) === most);
    const idle = others.filter(([, { item }]) => !item.isBusy());
    const [victim, row] = idle.find(([, { item }]) => item.listeners === 0) ?? idle[0] ?? others[0] ?? [];
    row?.item.onDisplaced?.();
    if (victim) drop(victim);
  }

  return {
    get: (id: string) => rows.get(id)?.item,
    all: () => [...rows.values()].map(({ item }) => item),
    /** Adds it, or notes its use. */
    keep(id: string, item: Item): void {
      rows.delete(id);
      rows.set(id, { item, usedAt: performance.now() });
      sweeper.ringIn(idleMs / 2);
      if (rows.size > settings.max_sessions) makeRoom();
    },
    drop,
    forget: (id: string) => void rows.delete(id),
    close(): void {
      for (const id of [...rows.keys()]) drop(id);
      sweeper.cancel();
    },
  };
}
