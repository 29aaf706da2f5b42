// What both engines give the store, and how a query learns which of them it is on.
import type { DialectAdapter } from "kysely";
import type { Db } from "./schema.js";

export interface WriteOptions {
  /**
   * For a change that only takes or keeps a lease, and locks the rows that it depends on. In PostgreSQL such
   * changes run beside each other, though never beside another kind.
   */
  claiming?: boolean;
}

export interface Engine {
  /** Sees only what is committed. */
  db: Db;
  /** All or nothing, alone among the writers of every process, and on disk once it resolves. Do no slow I/O inside. */
  write<T>(change: (tx: Db) => Promise<T>, options?: WriteOptions): Promise<T>;
  close(): Promise<void>;
}

export interface Traits {
  dialect: "sqlite" | "postgres";
  /** Names this home's outbox folder among those that share the ledger. Empty in SQLite, which has one. */
  node: string;
}

/** Each engine's Kysely adapter carries its traits, so that they go wherever its `Db` does. */
export function traitsOf(db: Pick<Db, "getExecutor">): Traits {
  return (db.getExecutor().adapter as DialectAdapter & { traits: Traits }).traits;
}
