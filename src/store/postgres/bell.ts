// Tells the other processes, on every node, that the ledger has changed: by LISTEN and NOTIFY.

import type pg from "pg";
import type { Database } from "../../config/database.js";
import { SECOND } from "../../core/clock.js";
import { Signal } from "../../core/waiting.js";
import { closedError } from "../driver.js";
import type { Peers } from "../store.js";
import type { ServerClock } from "./clock.js";
import { createLinks, type Link } from "./links.js";

const QUIET_MS = 10;
const RECONNECT_MS = 250;
// Finds a connection that has died in silence, and keeps the clock right on a node that writes nothing.
const HEARTBEAT_MS = 20 * SECOND;

type Unreffable = pg.PoolClient & { unref(): void; ref(): void; processID: number };

export async function openBell(database: Database, channel: string, clock: ServerClock) {
  const links = createLinks(database, 1);
  const changes = new Signal();
  const listeners = new Set<(note: string) => void>();
  let link: Link | undefined;
  let timer: NodeJS.Timeout | undefined;
  let quiet: NodeJS.Timeout | undefined;
  let owed = false;
  let closed = false;
  // When this connection was last down. Until it has been, when the server started.
  let lastBreak = 0;

  async function connect(): Promise<void> {
    const fresh = await links.take();
    const client = fresh.client as Unreffable;
    client.on("notification", ({ processId, payload }) => {
      if (processId === client.processID) return;
      if (payload) for (const listener of listeners) listener(payload);
      else changes.raise();
    });
    client.on("error", () => lose(fresh));
    try {
      // A notice need not outlive a crash, so it waits for no disk.
      await clock.setAfter(fresh, `set synchronous_commit = off; listen ${channel}`);
      lastBreak = lastBreak ? clock.now() : await startOfServer(fresh);
      if (closed) throw closedError();
    } catch (error) {
      fresh.release(true);
      throw error;
    }
    client.unref();
    link = fresh;
    timer = setInterval(() => clock.setAfter(fresh).catch(() => lose(fresh)), HEARTBEAT_MS).unref();
  }

  function lose(lost: Link): void {
    if (link !== lost) return;
    link = undefined;
    lastBreak = clock.now();
    clearInterval(timer);
    lost.release(true);
    reconnectSoon();
  }

  function reconnectSoon(): void {
    // Whatever was announced meanwhile, by either side, has been missed.
    if (!closed) timer = setTimeout(() => connect().then(announce, reconnectSoon), RECONNECT_MS).unref();
  }

  async function notify(payload: string): Promise<void> {
    const used = link;
    await used?.query({ text: "select pg_notify($1, $2)", values: [channel, payload] }).catch(() => lose(used));
  }

  function ringOthers(): void {
    owed = true;
    if (quiet) return;
    owed = false;
    void notify("");
    quiet = setTimeout(() => {
      quiet = undefined;
      if (owed) ringOthers();
    }, QUIET_MS).unref();
  }

  function announce(): void {
    changes.raise();
    ringOthers();
  }

  const peers: Peers = {
    // PostgreSQL refuses a payload of 8,000 bytes.
    tell: (note) => void (Buffer.byteLength(note) < 8000 && notify(note)),
    listen(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };

  await connect().catch((error) => links.close().then(() => Promise.reject(error)));
  return {
    changes,
    announce,
    peers,
    lastBreak: () => lastBreak,
    async close(): Promise<void> {
      closed = true;
      clearTimeout(quiet);
      clearTimeout(timer);
      (link?.client as Unreffable | undefined)?.ref();
      if (owed) await notify("");
      if (link) lose(link);
      await links.close();
    },
  };
}

async function startOfServer(link: Link): Promise<number> {
  return (await link.query("select extract(epoch from pg_postmaster_start_time()) * 1000 as at")).rows[0].at;
}
