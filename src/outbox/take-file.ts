// Takes a finished entry's file out of the queue, if it is still that entry's file.
import type { BigIntStats } from "node:fs";
import { dirname, join } from "node:path";
import fs from "fs-extra";
import { directly, ignoring, linkIfFree, readWhole } from "../core/durable.js";
import { sha256 } from "../core/ids.js";
import { findFile } from "../store/files.js";
import type { FileRow } from "../store/schema.js";
import { graceLeft, publishFile, signatureOf, statIfPresent } from "./folder.js";
import { meaningOf } from "./formats.js";
import type { Outbox } from "./outbox.js";
import { walkOutbox } from "./walk.js";

const LARGEST_REUSED = 64 * 1024;

/** A file that has been renamed out of the queue. `bytes` is unset when it has not been read. */
export interface Taken {
  path: string;
  bytes?: Buffer;
  /** True for a small file that is as Mailroom wrote it and has no other name, so that it may be written over. */
  isOurs?: boolean;
}

/**
 * Renames it to `aside`. Undefined when it is gone or has become another mail, and "later" while it is being written,
 * since it may turn out to be either. A file that stayed behind would be read as new, and sent twice.
 */
export async function takeFile(outbox: Outbox, file: FileRow, aside: string): Promise<Taken | "later" | undefined> {
  const { path, stats } = (await whereIs(outbox, file)) ?? {};
  if (!path || !stats?.isFile()) return undefined;
  // A file past the size limit was never read, and has no hash.
  const bytes = file.hash ? await readWhole(path, stats.size).catch(ignoring("ENOENT")) : undefined;
  const untouched = bytes ? sha256(bytes) === file.hash : !file.hash && signatureOf(stats) === file.signature;
  const verdict = untouched ? "same" : file.hash ? compare(outbox, file, bytes) : "other";
  if (verdict !== "same")
    return verdict === "unreadable" && file.meaning !== null && graceLeft(stats) > 0 ? "later" : undefined;

  await directly(() => fs.renameSync(path, aside)).catch(ignoring("ENOENT"));
  const moved = statIfPresent(aside);
  if (!moved) return "later";
  const isOurs = untouched && file.role === "written" && stats.nlink === 1n && stats.size <= LARGEST_REUSED;
  if (signatureOf(moved) === signatureOf(stats)) return { path: aside, bytes, isOurs };
  // It changed in that instant, so it goes back to be looked at again.
  if (!(await linkIfFree(aside, path))) {
    if (compare(outbox, file, await fs.readFile(aside).catch(ignoring("ENOENT"))) === "same") return { path: aside };
    await linkIfFree(aside, join(dirname(path), `${file.token}.json`));
  }
  await fs.unlink(aside);
  return "later";
}

function compare({ config }: Outbox, file: FileRow, bytes: Buffer | undefined): "same" | "other" | "unreadable" {
  if (bytes && sha256(bytes) === file.hash) return "same";
  const meaning = bytes && meaningOf(bytes, config.settings);
  if (!meaning) return "unreadable";
  return meaning === file.meaning ? "same" : "other";
}

async function whereIs(outbox: Outbox, file: FileRow): Promise<{ path: string; stats?: BigIntStats } | undefined> {
  if (file.path === null) return undefined;
  const root = outbox.config.home.outbox;
  const known = join(root, file.path);
  let found = statIfPresent(known);
  if (!found && file.role === "written") {
    await publishFile(root, file);
    found = statIfPresent(known);
  }
  if (found) return { path: known, stats: found };
  // It may have been renamed during the attempt, before any scan could see that.
  for (const path of await walkOutbox(outbox)) {
    const stats = await fs.lstat(join(root, path), { bigint: true }).catch(() => undefined);
    if (signatureOf(stats) !== file.signature) continue;
    if (((await findFile(outbox.store.db, "path", path))?.token ?? file.token) === file.token)
      return { path: join(root, path), stats };
  }
  return undefined;
}
