// Writes to PostgreSQL: one commit for all that are waiting, under a lock that every node takes.

import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Database } from "../../config/database.js";
import { SECOND } from "../../core/clock.js";
import { codeOf, messageOf } from "../../core/errors.js";
import { closedError } from "../driver.js";
import { CommitInDoubt, DatabaseAway, type Engine, type Traits, type WriteOptions } from "../engine.js";
import type { Db } from "../schema.js";
import { watchStalls } from "../stalls.js";
import type { ServerClock } from "./clock.js";
import { kyselyOn, runOn } from "./dialect.js";
import { createLinks, type Link } from "./links.js";

// A session keeps 64 savepoints in shared memory. With more, every other session's reads slow down.
const MOST_WRITES_PER_COMMIT = 60;
const INQUIRY_MS = 30 * SECOND;

interface Write extends WriteOptions {
  change(tx: Db): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** One change's use of the transaction. */
interface Turn {
  link: Link;
  lengthy: boolean;
  hasWritten: boolean;
  /** A statement that failed. The change is undone even if it catches the error, since PostgreSQL takes no more. */
  fault?: unknown;
}

/** `lock` is the two numbers that name this ledger's advisory lock. */
export function createWriter(database: Database, traits: Traits, clock: ServerClock, lock: string) {
  const links = createLinks(database, 1);
  const queue: Write[] = [];
  const stalls = watchStalls(clock);
  let draining: Promise<void> | undefined;
  let closed = false;
  let turn: Turn | undefined;
  const name = randomBytes(8).toString("hex");
  let commits = 0;

  const tx = kyselyOn(traits, async (query) => {
    const own = turn;
    if (!own) throw new Error("A query has outlived its write.");
    if (own.fault) throw own.fault;
    try {
      const result = await runOn(own.link, query, own.lengthy);
      own.hasWritten ||= result.command !== "SELECT" && result.rowCount !== 0;
      return result;
    } catch (error) {
      own.fault ??= error;
      throw own.fault;
    }
  });

  function begin({ claiming, lengthy }: WriteOptions): Promise<Link> {
    const limits = lengthy
      ? "set local statement_timeout = 0; set local idle_in_transaction_session_timeout = '5min';"
      : "";
    return links.persist(async () => {
      const link = await links.take();
      try {
        await clock.setAfter(
          link,
          `begin; ${limits} select pg_advisory_xact_lock${claiming ? "_shared" : ""}(${lock})`,
        );
        return link;
      } catch (error) {
        link.release(true);
        throw error;
      }
    });
  }

  function takeLike(first: Write): Write[] {
    const alike = (write: Write) => !write.claiming === !first.claiming && !write.lengthy === !first.lengthy;
    const group: Write[] = [];
    for (const write of queue.splice(0))
      (alike(write) && group.length < MOST_WRITES_PER_COMMIT ? group : queue).push(write);
    return group;
  }

  async function commitWaiting(first: Write): Promise<void> {
    let group: Write[] | undefined;
    let link: Link | undefined;
    try {
      link = await stalls.time(() => begin(first));
      group = takeLike(first);
      const answers: (() => void)[] = [];
      let hasWritten = false;
      let ending = "";
      for (const { change, resolve, reject, lengthy = false } of group) {
        // Sent ahead of the change's first statement, so that it costs no round trip.
        const saved = link.query(`${ending} savepoint one`);
        saved.catch(() => {});
        const own: Turn = { link, lengthy, hasWritten: false };
        turn = own;
        try {
          const value = await change(tx);
          if (own.fault) throw own.fault;
          answers.push(() => resolve(value));
          hasWritten ||= own.hasWritten;
          ending = "release one;";
        } catch (error) {
          answers.push(() => reject(own.fault ?? error));
          ending = "rollback to one; release one;";
        }
        turn = undefined;
        if (own.fault instanceof DatabaseAway) throw own.fault;
        await saved;
      }
      const held = link;
      link = undefined;
      await stalls.time(() => commit(held, ending, hasWritten));
      for (const answer of answers) answer();
    } catch (error) {
      link?.release(true);
      for (const { reject } of group ?? queue.splice(0)) reject(error);
    }
  }

  /**
   * Each commit leaves its number in a row, which tells what became of one whose answer is lost.
   * pg_xact_status lost because a server that crashes can give the same transaction id out again.
   */
  async function commit(link: Link, ending: string, hasWritten: boolean): Promise<void> {
    const number = ++commits;
    const mark = `insert into last_commits values ('${name}', ${number}, ${clock.now()})
      on conflict (writer) do update set number = excluded.number, at = excluded.at;`;
    try {
      await link.query(`${ending} ${hasWritten ? mark : ""} commit`);
      link.release();
    } catch (error) {
      link.release(true);
      if (!hasWritten || !(await wasCommitted(number))) throw error;
    }
  }

  async function wasCommitted(number: number): Promise<boolean> {
    const deadline = performance.now() + INQUIRY_MS;
    for (;;) {
      try {
        // The lock is had only once the transaction in question has ended, one way or the other.
        const { rows } = await links.using((link) =>
          link.query(`select pg_advisory_xact_lock(${lock});
            select exists (select from last_commits where writer = '${name}' and number = ${number}) as committed`),
        );
        return rows[0].committed;
      } catch (error) {
        // The transaction was the one that makes the tables.
        if (codeOf(error) === "42P01") return false;
        if (performance.now() > deadline) throw new CommitInDoubt(messageOf(error));
        await sleep(200);
      }
    }
  }

  async function drain(): Promise<void> {
    try {
      await new Promise(setImmediate);
      for (let first = queue[0]; first; first = queue[0]) {
        await commitWaiting(first);
        await new Promise(setImmediate);
      }
    } finally {
      draining = undefined;
    }
  }

  const write: Engine["write"] = (change, options) =>
    new Promise((resolve, reject) => {
      if (closed) throw closedError();
      queue.push({ ...options, change, resolve, reject });
      draining ??= drain();
    });

  return {
    write,
    lastOutage: stalls.lastEnd,
    async close(): Promise<void> {
      while (draining) await draining;
      closed = true;
      const forget = (link: Link) => link.query(`delete from last_commits where writer = '${name}'`);
      // A row that stays is removed at some later start.
      if (commits > 0) await links.using(forget).catch(() => {});
      await links.close();
    },
  };
}
