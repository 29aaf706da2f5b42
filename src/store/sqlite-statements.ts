// Kysely on one libsql connection, with each statement prepared once.
import { type DatabaseConnection, Kysely, SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from "kysely";
import type Database from "libsql";
import type { Traits } from "./engine.js";
import type { Shortcut } from "./prepared.js";
import type { Db } from "./schema.js";

const TRAITS: Traits = { dialect: "sqlite", node: "" };

const MOST_CACHED_STATEMENTS = 500;

interface Cached {
  statement: Database.Statement;
  columns: string[];
  /** Copying this is quicker than adding each column to a new object. */
  blank: Record<string, unknown>;
}

export function kyselyOn(database: Database.Database): Db {
  const shortcut = shortcutTo(database);
  const connection: DatabaseConnection = {
    executeQuery: async ({ sql, parameters }) => shortcut(sql, parameters, false),
    streamQuery() {
      throw new Error("The ledger does not stream rows.");
    },
  };
  const useWrite = () => Promise.reject(new Error("Transactions go through write()."));
  const nothing = async () => {};
  return new Kysely({
    dialect: {
      createAdapter: () => Object.assign(new SqliteAdapter(), { traits: TRAITS, shortcut }),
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

function shortcutTo(database: Database.Database): Shortcut {
  const statements = new Map<string, Cached>();
  const prepare = (sql: string): Cached => {
    if (statements.size >= MOST_CACHED_STATEMENTS) statements.clear();
    const statement = database.prepare(sql);
    const columns = statement.columns().map(({ name }) => name);
    // libsql makes an array in half the time of an object.
    if (columns.length > 0) statement.raw(true);
    const cached = { statement, columns, blank: Object.fromEntries(columns.map((name) => [name, null])) };
    statements.set(sql, cached);
    return cached;
  };

  return <Row>(sql: string, parameters: readonly unknown[], firstOnly: boolean) => {
    if (!database.open) throw closed();
    const cached = statements.get(sql) ?? prepare(sql);
    const { statement, columns } = cached;
    const values = parameters.map(bindable);
    try {
      // run() would leave a query open, and with it a snapshot that hides every later commit.
      if (columns.length === 0) return { rows: [], numAffectedRows: BigInt(statement.run(values).changes) };
      if (!firstOnly) return { rows: statement.all(values).map((cells) => rowOf(cached, cells) as Row) };
      const cells = statement.get(values);
      return { rows: cells ? [rowOf(cached, cells) as Row] : [] };
    } catch (error) {
      // A statement that failed is left half run, and get() would repeat its error.
      statements.delete(sql);
      throw error;
    }
  };
}

function rowOf({ columns, blank }: Cached, cells: unknown): unknown {
  const row = { ...blank };
  for (let index = 0; index < columns.length; index++) row[columns[index] as string] = (cells as unknown[])[index];
  return row;
}

/** libsql aborts the process on a value that it cannot bind, and on reading text with a zero byte in it. */
function bindable(value: unknown): unknown {
  if (typeof value === "string") return value.includes("\0") ? value.replaceAll("\0", "\uFFFD") : value;
  if (value === null || Number.isFinite(value) || Buffer.isBuffer(value)) return value;
  throw new TypeError(`The ledger cannot store this ${typeof value}.`);
}

export function closed(): Error {
  return new Error("This Mailroom has been closed.");
}
