// Takes a finished entry's file out of the queue, if it is still that entry's file.
import { dirname, join } from "node:path";
import fs from "fs-extra";
import { ignoring, linkIfFree } from "../core/durable.js";
import { sha256 } from "../core/ids.js";
import { findFile } from "../store/files.js";
import type { FileRow } from "../store/schema.js";
import { graceLeft, publishFile, signatureOf, statIfPresent } from "./folder.js";
import { meaningOf } from "./formats.js";
import type { Outbox } from "./outbox.js";
import { walkOutbox } from "./walk.js";

/**
 * Renames it to `aside`. False when it is gone or has become another mail, and "later" while it is being written,
 * since it may turn out to be either. A file that stayed behind would be read as new, and sent twice.
 */
export async function takeFile(outbox: Outbox, file: FileRow, aside: string): Promise<boolean | "later"> {
  const path = await whereIs(outbox, file);
  const stats = path ? statIfPresent(path) : undefined;
  if (!path || !stats?.isFile()) return false;
  // A file past the size limit was never read, and has no hash.
  const verdict = file.hash
    ? await compare(outbox, file, path)
    : signatureOf(stats) === file.signature
      ? "same"
      : "other";
  if (verdict !== "same")
    return verdict === "unreadable" && file.meaning !== null && graceLeft(stats) > 0 ? "later" : false;

  await fs.rename(path, aside).catch(ignoring("ENOENT"));
  const moved = statIfPresent(aside);
  if (!moved) return "later";
  if (signatureOf(moved) === signatureOf(stats)) return true;
  // It changed in that instant, so it goes back to be looked at again.
  if (!(await linkIfFree(aside, path))) {
    if ((await compare(outbox, file, aside)) === "same") return true;
    await linkIfFree(aside, join(dirname(path), `${file.token}.json`));
  }
  await fs.unlink(aside);
  return "later";
}

async function compare({ config }: Outbox, file: FileRow, path: string): Promise<"same" | "other" | "unreadable"> {
  const bytes = await fs.readFile(path).catch(ignoring("ENOENT"));
  if (bytes && sha256(bytes) === file.hash) return "same";
  const meaning = bytes && meaningOf(bytes, config.settings);
  if (!meaning) return "unreadable";
  return meaning === file.meaning ? "same" : "other";
}

async function whereIs(outbox: Outbox, file: FileRow): Promise<string | undefined> {
  if (file.path === null) return undefined;
  const root = outbox.config.home.outbox;
  if (file.role === "written" && !statIfPresent(join(root, file.path))) await publishFile(root, file);
  if (statIfPresent(join(root, file.path))) return join(root, file.path);
  // It may have been renamed during the attempt, before any scan could see that.
  for (const path of await walkOutbox(outbox)) {
    const stats = await fs.lstat(join(root, path), { bigint: true }).catch(() => undefined);
    if (signatureOf(stats) !== file.signature) continue;
    if (((await findFile(outbox.store.db, "path", path))?.token ?? file.token) === file.token) return join(root, path);
  }
  return undefined;
}
