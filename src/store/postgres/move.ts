// Moves a home's ledger from SQLite into PostgreSQL, in an order that never leaves both able to send.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import fs from "fs-extra";
import { sql } from "kysely";
import type { Database } from "../../config/database.js";
import { replaceFile } from "../../core/durable.js";
import { MailroomError } from "../../core/errors.js";
import { CommitInDoubt } from "../engine.js";
import { refuseNewerLedger } from "../inspect.js";
import { MEMBERSHIP_FILE, type Membership, readMembership, refuseUnfinishedMove } from "../membership.js";
import { migrate } from "../migrate.js";
import type { Db } from "../schema.js";
import { SQLITE_TYPES } from "../sqlite.js";
import { copyLedger, verifyCopy } from "./copy.js";
import { connectPostgres, type Postgres } from "./engine.js";
import { formerLedgerIn, setRetired, withSoleUse } from "./former-ledger.js";
import { readLedger, schemaTaken, setUpLedger, tablesIn } from "./ledger.js";

/** Gives what was verified, or undefined when it only finished a move that had been committed before. */
export async function moveLedger(dataFolder: string, database: Database) {
  const file = formerLedgerIn(dataFolder);
  if (!checkMovable(dataFolder, database)) await refuseNewerLedger(file);
  const postgres = await connectPostgres(database);
  try {
    return await withSoleUse(file, (source) => moveFrom(source, dataFolder, postgres, database));
  } finally {
    await postgres.close();
  }
}

/** Gives what a move that was cut short has left. It may have been committed, so it goes on only where it began. */
function checkMovable(dataFolder: string, database: Database): Membership | undefined {
  const earlier = readMembership(dataFolder);
  if (earlier && !earlier.moving)
    throw new MailroomError("invalid_state", `This home's ledger is in PostgreSQL already, at ${earlier.database}.`);
  if (earlier?.database !== database.label) refuseUnfinishedMove(earlier);
  if (!fs.existsSync(formerLedgerIn(dataFolder)))
    throw new MailroomError("not_found", `${dataFolder} has no ledger to move. A new home needs only the setting.`);
  return earlier;
}

async function moveFrom(source: Db, dataFolder: string, postgres: Postgres, database: Database) {
  const membershipFile = join(dataFolder, MEMBERSHIP_FILE);
  const earlier = checkMovable(dataFolder, database);
  const { node, ledger } = earlier ?? { node: randomUUID(), ledger: randomUUID() };
  const membership: Membership = { node, ledger, database: database.label };
  let retiring = false;

  async function copyInto(target: Db) {
    const tables = await tablesIn(target);
    if (earlier && tables.includes("last_commits") && (await readLedger(target))?.id === ledger) return undefined;
    if (tables.length > 0) throw schemaTaken(database, tables);
    await setUpLedger(target, database, ledger);
    const copy = { source, target, node, blobFolder: join(dataFolder, "blobs") };
    const verified = await inCurrentFormat(source, () => copyLedger(copy).then(() => verifyCopy(copy)));
    // Before the commit. A crash between the two leaves a home that sends nothing until this is run again.
    retiring = true;
    await replaceFile(membershipFile, JSON.stringify({ ...membership, moving: true }));
    await setRetired(source, true);
    return verified;
  }

  const verified = await postgres.write(copyInto, { lengthy: true }).catch(async (error) => {
    if (error instanceof CommitInDoubt) refuseUnfinishedMove({ ...membership, moving: true });
    if (retiring) await setRetired(source, false).then(() => fs.remove(membershipFile));
    throw error;
  });
  await replaceFile(membershipFile, JSON.stringify(membership));
  return verified;
}

/** The upgrade is undone afterwards, so that the file stays as it was. */
async function inCurrentFormat<T>(source: Db, read: () => Promise<T>): Promise<T> {
  await sql`begin`.execute(source);
  try {
    await setRetired(source, false);
    await migrate(source, SQLITE_TYPES);
    return await read();
  } finally {
    await sql`rollback`.execute(source);
  }
}
