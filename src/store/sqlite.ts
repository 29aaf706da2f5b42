// The SQLite engine: libsql under Kysely, with one commit for all the writes that are waiting.

import { setTimeout as sleep } from "node:timers/promises";
import { type DatabaseConnection, Kysely, SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from "kysely";
import Database from "libsql";
import { codeOf } from "../core/errors.js";
import type { Engine, Traits } from "./engine.js";
import type { ColumnTypes } from "./migrate.js";
import type { Db } from "./schema.js";

export const SQLITE_TYPES: ColumnTypes = {
  dialect: "sqlite",
  serial: "integer primary key autoincrement",
  bytes: "blob",
  // Words are folded before they get here, so the tokenizer only has to split at spaces.
  wordIndex:
    "create virtual table message_words using fts5 (words, content = '', contentless_delete = 1, tokenize = 'ascii')",
};

const LOCK_PATIENCE_MS = 30_000;
const MOST_WRITES_PER_COMMIT = 256;
const MOST_CACHED_STATEMENTS = 500;

const TRAITS: Traits = { dialect: "sqlite", node: "" };

interface Write {
  change(tx: Db): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export async function openSqlite(file: string): Promise<Engine> {
  // The writer waits for the lock in whenUnlocked: SQLite's own waiting would block the event loop.
  const writer = new Database(file);
  await whenUnlocked(() => writer.exec("pragma journal_mode = wal; pragma synchronous = full"));
  const reader = new Database(file, { timeout: 5000 });
  const tx = kyselyOn(writer);
  const queue: Write[] = [];
  let draining: Promise<void> | undefined;

  async function commitWaiting(): Promise<void> {
    let group: Write[] | undefined;
    try {
      await whenUnlocked(() => writer.exec("begin immediate"));
      group = queue.splice(0, MOST_WRITES_PER_COMMIT);
      const answers: (() => void)[] = [];
      for (const { change, resolve, reject } of group) {
        writer.exec("savepoint one");
        try {
          const value = await change(tx);
          answers.push(() => resolve(value));
        } catch (error) {
          // A full disk ends the whole transaction, not only this write.
          if (!writer.inTransaction) throw error;
          writer.exec("rollback to one");
          answers.push(() => reject(error));
        }
        writer.exec("release one");
      }
      writer.exec("commit");
      for (const answer of answers) answer();
    } catch (error) {
      for (const { reject } of group ?? queue.splice(0)) reject(error);
      if (writer.inTransaction) writer.exec("rollback");
    }
  }

  async function drain(): Promise<void> {
    try {
      do {
        await new Promise(setImmediate);
        await commitWaiting();
      } while (queue.length > 0);
    } finally {
      draining = undefined;
    }
  }

  return {
    db: kyselyOn(reader),
    write: <T>(change: (tx: Db) => Promise<T>) =>
      new Promise<T>((resolve, reject) => {
        if (!writer.open) throw closed();
        queue.push({ change, resolve, reject });
        draining ??= drain();
      }),
    async close() {
      while (draining) await draining;
      reader.close();
      writer.close();
    },
  };
}

async function whenUnlocked(action: () => void): Promise<void> {
  const deadline = performance.now() + LOCK_PATIENCE_MS;
  for (let tries = 1; ; tries++) {
    try {
      return action();
    } catch (error) {
      if (!codeOf(error).startsWith("SQLITE_BUSY") || performance.now() > deadline) throw error;
      await sleep(Math.random() * Math.min(tries, 10));
    }
  }
}

export function kyselyOn(database: Database.Database): Db {
  const statements = new Map<string, { statement: Database.Statement; reads: boolean }>();
  const prepare = (sql: string) => {
    if (statements.size >= MOST_CACHED_STATEMENTS) statements.clear();
    const statement = database.prepare(sql);
    // run() leaves a query open, and with it a snapshot that would hide every later commit.
    const prepared = { statement, reads: statement.columns().length > 0 };
    statements.set(sql, prepared);
    return prepared;
  };
  const connection: DatabaseConnection = {
    async executeQuery<Row>({ sql, parameters }: { sql: string; parameters: readonly unknown[] }) {
      if (!database.open) throw closed();
      const { statement, reads } = statements.get(sql) ?? prepare(sql);
      const values = parameters.map(bindable);
      try {
        if (reads) return { rows: statement.all(values) as Row[] };
        return { rows: [], numAffectedRows: BigInt(statement.run(values).changes) };
      } catch (error) {
        // A statement that failed may be left half run.
        statements.delete(sql);
        throw error;
      }
    },
    streamQuery() {
      throw new Error("The ledger does not stream rows.");
    },
  };
  const useWrite = () => Promise.reject(new Error("Transactions go through write()."));
  const nothing = async () => {};
  return new Kysely({
    dialect: {
      createAdapter: () => Object.assign(new SqliteAdapter(), { traits: TRAITS }),
      createQueryCompiler: () => new SqliteQueryCompiler(),
      createIntrospector: (db) => new SqliteIntrospector(db),
      createDriver: () => ({
        init: nothing,
        acquireConnection: async () => connection,
        releaseConnection: nothing,
        beginTransaction: useWrite,
        commitTransaction: useWrite,
        rollbackTransaction: useWrite,
        destroy: nothing,
      }),
    },
  });
}

/** libsql aborts the process on a value that it cannot bind, and on reading text with a zero byte in it. */
function bindable(value: unknown): unknown {
  if (typeof value === "string") return value.includes("\0") ? value.replaceAll("\0", "\uFFFD") : value;
  if (value === null || Number.isFinite(value) || Buffer.isBuffer(value)) return value;
  throw new TypeError(`The ledger cannot store this ${typeof value}.`);
}

function closed(): Error {
  return new Error("This Mailroom has been closed.");
}
