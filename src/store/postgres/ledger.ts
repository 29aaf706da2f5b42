// Makes a shared ledger, and tells one from another and from a restored copy of itself.
import { sql } from "kysely";
import type { Database } from "../../config/database.js";
import { codeOf, MailroomError } from "../../core/errors.js";
import { MEMBERSHIP_FILE, type Membership } from "../membership.js";
import { migrate } from "../migrate.js";
import type { Db } from "../schema.js";
import { POSTGRES_TYPES } from "./layout.js";

// pg_restore makes the table anew, under another oid or in another cluster.
const PLACE = sql`(select system_identifier from pg_control_system()) || '/' || 'ledger'::regclass::oid`;

/** Undefined when the database has none. */
export async function readLedger(db: Db): Promise<{ id: string; isCopy: boolean } | undefined> {
  const query = sql<{ id: string; isCopy: boolean }>`select id, place != ${PLACE} as "isCopy" from ledger`;
  return query.execute(db).then(
    ({ rows }) => rows[0],
    (error) => (codeOf(error) === "42P01" || codeOf(error) === "42703" ? undefined : Promise.reject(error)),
  );
}

export async function tablesIn(db: Db): Promise<string[]> {
  const query = sql<{ name: string }>`select tablename as name from pg_tables where schemaname = current_schema()`;
  return (await query.execute(db)).rows.map(({ name }) => name);
}

export function schemaTaken({ label }: Database, tables: string[]): MailroomError {
  return new MailroomError(
    "invalid_settings",
    `PostgreSQL at ${label} has tables already, such as ${tables.sort()[0]}. Use an empty database, or a new "?schema=NAME".`,
  );
}

/** Makes the ledger, or brings it up to this release's format. `id` is for a new one. */
export async function setUpLedger(tx: Db, database: Database, id: string): Promise<void> {
  const { rows } = await sql<{ name: string | null }>`select current_schema() as name`.execute(tx);
  if (database.schema && !rows[0]?.name) await sql`create schema ${sql.id(database.schema)}`.execute(tx);
  const tables = await tablesIn(tx);
  if (tables.length > 0 && !tables.includes("last_commits")) throw schemaTaken(database, tables);
  await migrate(tx, POSTGRES_TYPES);
  if (tables.length === 0) await sql`insert into ledger values (${id}, ${PLACE})`.execute(tx);
}

/** True for the one process that is the first to open a restored copy. */
export async function adoptCopy(tx: Db): Promise<boolean> {
  return Boolean((await sql`update ledger set place = ${PLACE} where place != ${PLACE}`.execute(tx)).numAffectedRows);
}

/** Another ledger would take the files that wait in this home for new mail, and send them a second time. */
export function refuseOtherLedger(
  membership: Membership | undefined,
  { label }: Database,
  id: string | undefined,
): void {
  if (!membership || membership.ledger === id) return;
  throw new MailroomError(
    "invalid_settings",
    `This home belongs to the ledger that was at ${membership.database}, and ${label} has ${id ? "another" : "none"}. ` +
      `Check MAILROOM_DATABASE_URL. To start afresh, take the waiting files out of outbox/ and delete data/${MEMBERSHIP_FILE}.`,
  );
}
