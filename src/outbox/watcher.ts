// Hears of changes in the outbox at once. It only saves time: rescans give the certainty.
import { type FSWatcher, watch } from "node:fs";
import { join } from "node:path";
import { isEntryPath, isInQueue, statIfPresent } from "./folder.js";

/**
 * One watch for each folder. chokidar lost because it also watches and remembers each file,
 * which a backlog of many thousands cannot afford. `onChange` gets no path when a folder may have changed.
 */
export function createWatcher(root: string, onChange: (path?: string) => void) {
  const watchers = new Map<string, { watcher: FSWatcher; inode: bigint }>();
  const drop = (folder: string) => {
    watchers.get(folder)?.watcher.close();
    watchers.delete(folder);
  };
  const statOf = (path: string) => {
    try {
      return statIfPresent(join(root, path, "."));
    } catch {
      return undefined;
    }
  };
  const onEvent = (folder: string, name: string | null) => {
    const path = folder ? `${folder}/${name}` : name;
    if (!name || !path) return onChange();
    if (!isInQueue(path)) return;
    if (isEntryPath(path) && !watchers.has(path)) onChange(path);
    else if (watchers.has(path) || !statOf(folder)) {
      drop(watchers.has(path) ? path : folder);
      onChange();
    } else if (statOf(path)?.isDirectory()) onChange();
  };

  return {
    /** False when the system will not watch it. */
    watchFolder(folder: string): boolean {
      const inode = statOf(folder)?.ino;
      if (inode !== undefined && watchers.get(folder)?.inode === inode) return true;
      drop(folder);
      if (inode === undefined) return false;
      try {
        const watcher = watch(join(root, folder), { persistent: false }, (_event, name) => onEvent(folder, name));
        watchers.set(folder, { watcher: watcher.on("error", () => drop(folder)), inode });
        return true;
      } catch {
        return false;
      }
    },
    close() {
      for (const folder of [...watchers.keys()]) drop(folder);
    },
  };
}
