// Reads a shared ledger without making, migrating or joining it.
import type { Database } from "../../config/database.js";
import { readMembership, refuseUnfinishedMove } from "../membership.js";
import type { Db } from "../schema.js";
import { connectPostgres } from "./engine.js";
import { checkFormerLedger, formerLedgerIn } from "./former-ledger.js";
import { readLedger, refuseOtherLedger, schemaTaken, tablesIn } from "./ledger.js";

export interface SharedLedger {
  /** Unset until the first start makes it. */
  db?: Db;
  /** It has been restored, and nothing has opened it since. */
  isCopy: boolean;
  /** False when the server has fsync off. */
  isDurable: boolean;
  /** How far this machine's clock is ahead of the server's. */
  skewMs: number;
}

/** Refuses whatever a start would refuse. */
export async function inspectSharedLedger<T>(
  dataFolder: string,
  database: Database,
  read: (ledger: SharedLedger) => Promise<T>,
) {
  const membership = readMembership(dataFolder);
  refuseUnfinishedMove(membership);
  await checkFormerLedger(formerLedgerIn(dataFolder));
  const { db, server, clock, close } = await connectPostgres(database, membership?.node);
  try {
    const ledger = await readLedger(db);
    refuseOtherLedger(membership, database, ledger?.id);
    const tables = ledger ? [] : await tablesIn(db);
    if (tables.length > 0) throw schemaTaken(database, tables);
    const facts = {
      isCopy: ledger?.isCopy ?? false,
      isDurable: server.fsync === "on",
      skewMs: Date.now() - clock.now(),
    };
    return await read({ db: ledger && db, ...facts });
  } finally {
    await close();
  }
}
