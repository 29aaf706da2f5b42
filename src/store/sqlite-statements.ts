// Kysely on one libsql connection, with each statement prepared once.

import { SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from "kysely";
import type Database from "libsql";
import { MailroomError } from "../core/errors.js";
import { bindable, closedError, kyselyThrough } from "./driver.js";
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
  return kyselyThrough((query) => shortcut(query.sql, query.parameters, false), {
    createAdapter: () => Object.assign(new SqliteAdapter(), { traits: TRAITS, shortcut }),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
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
    if (!database.open) throw closedError();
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
  // SQLite prepares a statement again by itself after a migration. The next call gets the new names.
  if ((cells as unknown[]).length !== columns.length)
    throw new MailroomError("storage_error", "Another process has changed the ledger's format. Try again.", {
      retryable: true,
    });
  const row = { ...blank };
  for (let index = 0; index < columns.length; index++) row[columns[index] as string] = (cells as unknown[])[index];
  return row;
}
