// Opens the ledger.
import { join } from "node:path";
import type { Signal } from "../core/waiting.js";
import { openBell } from "./bell.js";
import type { Engine } from "./engine.js";
import { refuseNewerLedger } from "./inspect.js";
import { isCurrent, migrate } from "./migrate.js";
import { openSqlite, SQLITE_TYPES } from "./sqlite.js";

export interface Store extends Engine {
  blobFolder: string;
  /** Raised when any process announces. */
  changes: Signal;
  /** Call after a commit that gives somebody work, or ends somebody's wait. */
  announce(): void;
}

export async function openStore(dataFolder: string): Promise<Store> {
  await refuseNewerLedger(join(dataFolder, "ledger.db"));
  const engine = await openSqlite(join(dataFolder, "ledger.db"));
  try {
    if (!(await isCurrent(engine.db))) await engine.write((tx) => migrate(tx, SQLITE_TYPES));
  } catch (error) {
    await engine.close();
    throw error;
  }
  const bell = openBell(dataFolder);
  return {
    ...engine,
    blobFolder: join(dataFolder, "blobs"),
    changes: bell.changes,
    announce: bell.announce,
    async close() {
      await engine.close();
      bell.close();
    },
  };
}
