// Reads a ledger without migrating, locking out or changing it.
import { pathToFileURL } from "node:url";
import fs from "fs-extra";
import Database from "libsql";
import { MailroomError } from "../core/errors.js";
import { isCurrent } from "./migrate.js";
import type { Db } from "./schema.js";
import { kyselyOn } from "./sqlite-statements.js";

/** With `locking`, what is read stays whole even if another process starts to write meanwhile. */
export async function inspectLedger<T>(file: string, read: (db: Db) => Promise<T>, { locking = false } = {}) {
  // With no log beside it, nobody has the ledger open, and a plain reader would leave a new log behind.
  const mode = locking || fs.existsSync(`${file}-wal`) ? "mode=ro" : "immutable=1";
  const database = new Database(`${pathToFileURL(file).href}?${mode}`, { timeout: 5000 });
  try {
    return await read(kyselyOn(database));
  } finally {
    database.close();
  }
}

/** Comes before any writer opens the file: that alone would change its journal mode, or fold its log in. */
export async function refuseNewerLedger(file: string): Promise<void> {
  if (!fs.existsSync(file)) return;
  await inspectLedger(file, isCurrent).catch((error) => {
    // Any other fault is met again, and worded, when the ledger is opened.
    if (error instanceof MailroomError) throw error;
  });
}
