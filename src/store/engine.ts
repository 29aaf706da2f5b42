// What both engines give the store, and how a query learns which of them it is on.
import type { DialectAdapter, Expression, RawBuilder, RawNode } from "kysely";
import { MailroomError } from "../core/errors.js";
import type { Db } from "./schema.js";

export interface WriteOptions {
  /**
   * For a change that only takes or keeps a lease, and locks the rows that it depends on. In PostgreSQL such
   * changes run beside each other, though never beside another kind.
   */
  claiming?: boolean;
  /** For a migration or the like, which no limit on a statement's time may end. */
  lengthy?: boolean;
}

export interface Engine {
  /** Sees only what is committed. */
  db: Db;
  /** All or nothing, alone among the writers of every process, and on disk once it resolves. Do no slow I/O inside. */
  write<T>(change: (tx: Db) => Promise<T>, options?: WriteOptions): Promise<T>;
  /** When a write last waited this long, for its turn, the disk or the server. 0 for never. */
  lastOutage(shortestMs: number): number;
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

export interface TwoWayNode extends RawNode {
  postgres?: RawNode;
}

/** For a part of a query that is built with no `Db` at hand. Each engine's compiler takes its own. */
export function byDialect<T>({ sqlite, postgres }: Record<Traits["dialect"], RawBuilder<T>>): Expression<T> {
  const node: TwoWayNode = { ...sqlite.toOperationNode(), postgres: postgres.toOperationNode() };
  return { expressionType: undefined, toOperationNode: () => node };
}

/** PostgreSQL cannot be reached, and nothing was stored. */
export class DatabaseAway extends MailroomError {
  constructor(message: string) {
    super("storage_error", message, { retryable: true });
  }
}

/** The one rejection of a write that does not mean "not stored". */
export class CommitInDoubt extends MailroomError {
  constructor(why: string) {
    super(
      "storage_error",
      "The database went away during the commit, so this may or may not have been stored. When it is back, " +
        `look before you repeat the call, or repeat it with the same idempotency_key. (${why})`,
    );
  }
}
