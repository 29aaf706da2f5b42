// Lists the outbox, puts its files in the order they were made, and finishes what a crash left half done.
import { join } from "node:path";
import fs from "fs-extra";
import { ignoring, PART_FILE } from "../core/durable.js";
import { messageOf } from "../core/errors.js";
import { parseTime } from "../core/time.js";
import { findFile } from "../store/files.js";
import { isEntryPath, isInQueue, publishFile, statIfPresent, WORK_FILE } from "./folder.js";
import { createdAt, type Sighting } from "./intake.js";
import type { Outbox } from "./outbox.js";

// Long enough that no live process is still between writing a dot-file and committing its row.
const ABANDONED_MS = 60_000;

/** Calls `onFolder` before it reads each folder, so that a watcher set there misses nothing. */
export async function walkOutbox(
  outbox: Outbox,
  onFolder?: (path: string) => void,
  onFault?: (path: string, error: unknown) => void,
): Promise<string[]> {
  const root = outbox.config.home.outbox;
  const paths: string[] = [];
  const folders = [""];
  for (const folder of folders) {
    onFolder?.(folder);
    const items = await fs
      .readdir(join(root, folder), { withFileTypes: true })
      .catch(ignoring("ENOENT", "ENOTDIR"))
      .catch((error) => onFault?.(folder, error));
    for (const item of items ?? []) {
      const path = folder ? `${folder}/${item.name}` : item.name;
      if (item.isDirectory() && isInQueue(path)) folders.push(path);
      else if (isEntryPath(path) && item.name.includes("\uFFFD") && !fs.existsSync(join(root, path))) {
        onFault?.(path, new Error("its name is not UTF-8; rename it"));
      } else if (isEntryPath(path)) paths.push(path);
      else if (WORK_FILE.test(path) || PART_FILE.test(path)) {
        await recoverWorkFile(outbox, path).catch((error) => outbox.log.warn({ file: path }, messageOf(error)));
      }
    }
  }
  const { data } = outbox.config.home;
  for (const name of await fs.readdir(data)) if (PART_FILE.test(name)) await removeIfAbandoned(join(data, name));
  return paths;
}

async function recoverWorkFile({ config, store }: Outbox, path: string): Promise<void> {
  const [, token = "", stage] = path.match(WORK_FILE) ?? [];
  const row = await findFile(store.db, "token", token);
  if (row) return stage === "new" && row.close_at === null ? publishFile(config.home.outbox, row) : undefined;
  if (stage === "done") await fs.unlink(join(config.home.outbox, path)).catch(ignoring("ENOENT"));
  else await removeIfAbandoned(join(config.home.outbox, path));
}

async function removeIfAbandoned(path: string): Promise<void> {
  const stats = statIfPresent(path);
  if (stats && Date.now() - Number(stats.mtimeMs) > ABANDONED_MS) await fs.unlink(path).catch(ignoring("ENOENT"));
}

/** A file that is to be read. It holds no more than this, since a backlog may have very many. */
export interface Arrival {
  path: string;
  madeAt: number;
}

/** By a nested entry's `utc`, or else the file's creation time. */
export function arrivalOf(root: string, { path, stats }: Sighting): Arrival {
  return { path, madeAt: peekAtUtc(join(root, path)) ?? createdAt(stats) };
}

/** Files of the same moment go by name, with numbers in their order. */
export function inCreationOrder(arrivals: Arrival[]): Arrival[] {
  const byName = ({ path }: Arrival) => path.replace(/\d+/g, (digits) => digits.padStart(20, "0"));
  return arrivals.sort((a, b) => a.madeAt - b.madeAt || (byName(a) < byName(b) ? -1 : 1));
}

const head = Buffer.alloc(8192);

/** Reads only the start of a file, so that a backlog can be sorted without holding it in memory. */
function peekAtUtc(path: string): number | undefined {
  try {
    const descriptor = fs.openSync(path, "r");
    try {
      const text = head.toString("latin1", 0, fs.readSync(descriptor, head, 0, head.length, 0)).replaceAll("\0", "");
      const utc = /"email"\s*:\s*\{/i.test(text) && text.match(/"utc"\s*:\s*"([^"]+)"/i)?.[1];
      return utc ? parseTime(utc, "utc", "utc") : undefined;
    } finally {
      fs.closeSync(descriptor);
    }
  } catch {
    return undefined;
  }
}
