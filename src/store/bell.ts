// Tells the other processes on a home that the ledger has changed, so that none of them has to poll.
import { type FSWatcher, watch, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Signal } from "../core/waiting.js";

const QUIET_MS = 25;

export function openBell(dataFolder: string) {
  const file = join(dataFolder, "bell");
  const changes = new Signal();
  let quiet: NodeJS.Timeout | undefined;
  let owed = false;
  let watcher: FSWatcher | undefined;

  // The bell only saves time: rescans find whatever a lost ring would have told.
  const touch = () => {
    owed = false;
    try {
      writeFileSync(file, ".", { flag: watcher ? "r+" : "w" });
    } catch {}
  };
  const ringOthers = () => {
    owed = true;
    if (quiet) return;
    touch();
    quiet = setTimeout(() => {
      quiet = undefined;
      if (owed) ringOthers();
    }, QUIET_MS).unref();
  };
  try {
    writeFileSync(file, "", { flag: "a" });
    watcher = watch(file, { persistent: false }, () => changes.raise()).on("error", () => {});
  } catch {}

  return {
    changes,
    announce() {
      changes.raise();
      ringOthers();
    },
    close() {
      clearTimeout(quiet);
      if (owed) touch();
      watcher?.close();
    },
  };
}
