// Opens a ledger that is shared through PostgreSQL, as one of its nodes.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { sql } from "kysely";
import type { Database } from "../../config/database.js";
import { DAY } from "../../core/clock.js";
import { createFile } from "../../core/durable.js";
import { MEMBERSHIP_FILE, type Membership, readMembership, refuseUnfinishedMove } from "../membership.js";
import { isCurrent } from "../migrate.js";
import { holdRestoredLedger } from "../restored.js";
import type { Store } from "../store.js";
import { openBell } from "./bell.js";
import { connectPostgres, type Postgres } from "./engine.js";
import { checkFormerLedger, formerLedgerIn, retireEmptyLedger } from "./former-ledger.js";
import { adoptCopy, readLedger, refuseOtherLedger, setUpLedger } from "./ledger.js";

export async function openSharedStore(dataFolder: string, database: Database): Promise<Store> {
  refuseUnfinishedMove(readMembership(dataFolder));
  const hasEmptyLedger = await checkFormerLedger(formerLedgerIn(dataFolder));
  const postgres = await connectPostgres(database);
  const { db, write, clock } = postgres;
  try {
    const ledger = await prepareLedger(postgres, dataFolder, database);
    if (hasEmptyLedger) await retireEmptyLedger(formerLedgerIn(dataFolder));
    postgres.traits.node = await joinLedger(dataFolder, database, ledger);
    const { lastBreak, ...bell } = await openBell(database, postgres.channel, clock);
    const close = () => postgres.close().finally(bell.close);
    // A node that had nothing to write has not waited, and knows of an outage only by its broken connection.
    const lastOutage = (shortestMs: number) => Math.max(lastBreak(), postgres.lastOutage(shortestMs));
    return { ...bell, db, write, clock, lastOutage, close, blobFolder: join(dataFolder, "blobs") };
  } catch (error) {
    await postgres.close();
    throw error;
  }
}

/** Gives the ledger's id. */
async function prepareLedger({ db, write, clock }: Postgres, dataFolder: string, database: Database): Promise<string> {
  const membership = readMembership(dataFolder);
  let ledger = await readLedger(db);
  refuseOtherLedger(membership, database, ledger?.id);
  while (!ledger || !(await isCurrent(db))) {
    await write((tx) => setUpLedger(tx, database, randomUUID()), { lengthy: true });
    ledger = await readLedger(db);
    if (!ledger) throw new Error("The table ledger has lost its row. Restore the database from a backup.");
  }
  if (ledger.isCopy) {
    const act = { actor: "the first start on a restored database", at: clock.now() };
    await write(async (tx) => (await adoptCopy(tx)) && holdRestoredLedger(tx, act), { lengthy: true });
  }
  // The rows of processes that were killed.
  await sql`delete from last_commits where at < ${clock.now() - DAY}`.execute(db);
  return ledger.id;
}

/** Gives the node's id. Of the processes that start on a new home at once, the first chooses it. */
async function joinLedger(dataFolder: string, database: Database, ledger: string): Promise<string> {
  const fresh: Membership = { node: randomUUID(), ledger, database: database.label };
  if (!readMembership(dataFolder)) await createFile(join(dataFolder, MEMBERSHIP_FILE), JSON.stringify(fresh));
  const membership = readMembership(dataFolder) ?? fresh;
  refuseOtherLedger(membership, database, ledger);
  return membership.node;
}
