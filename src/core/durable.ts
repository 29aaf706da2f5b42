// File writes that survive a power cut.
import { randomBytes } from "node:crypto";
import { type BigIntStats, constants } from "node:fs";
import { open } from "node:fs/promises";
import { dirname, join } from "node:path";
import fs from "fs-extra";
import { codeOf } from "./errors.js";
import { coalesce } from "./waiting.js";

type Content = string | Uint8Array | AsyncIterable<Uint8Array>;

/** Makes the folder if need be, and leaves nothing behind when it fails. */
export async function writeSynced(path: string, content: Content, mode = 0o666): Promise<BigIntStats> {
  const create = () => open(path, "wx", mode);
  const file = await create().catch(async (error) => {
    if (codeOf(error) !== "ENOENT") throw error;
    await fs.ensureDir(dirname(path));
    return create();
  });
  try {
    if (typeof content === "string" || content instanceof Uint8Array) await file.writeFile(content);
    else for await (const chunk of content) await file.writeFile(chunk);
    await file.sync();
    return await file.stat({ bigint: true });
  } catch (error) {
    await fs.remove(path).catch(() => {});
    throw error;
  } finally {
    await file.close();
  }
}

export interface Placing {
  mode?: number;
  /** Where the file is written before it gets its name: a small folder that recovery reads. By default, beside it. */
  via?: string;
}

/** A crash can leave a file with such a name behind. */
export const PART_FILE = /(?:^|\/)\.[0-9a-f]{16}\.part$/;

/** Readers see the whole file or none of it. */
export async function replaceFile(path: string, content: Content, how: Placing = {}): Promise<void> {
  await throughTemporary(path, content, how, (temporary) => fs.rename(temporary, path));
}

/** Like `replaceFile`, but false when the name is taken. */
export function createFile(path: string, content: Content, how: Placing = {}): Promise<boolean> {
  return throughTemporary(path, content, how, (temporary) => linkIfFree(temporary, path));
}

async function throughTemporary<T>(
  path: string,
  content: Content,
  { mode, via = dirname(path) }: Placing,
  publish: (temporary: string) => Promise<T>,
): Promise<T> {
  const name = `.${randomBytes(8).toString("hex")}.part`;
  const [first, beside] = [join(via, name), join(dirname(path), name)];
  await writeSynced(first, content, mode);
  try {
    const result = await publish(first).catch(async (error) => {
      if (!/^(ENOENT|EXDEV)$/.test(codeOf(error))) throw error;
      // The folder is missing, or is a mount of its own.
      await writeSynced(beside, fs.createReadStream(first), mode);
      return publish(beside).finally(() => fs.unlink(beside).catch(() => {}));
    });
    await syncFolder(dirname(path));
    return result;
  } finally {
    await fs.unlink(first).catch(() => {});
  }
}

/** A second name for a file; false when that name is taken. rename() lost because it overwrites. */
export async function linkIfFree(from: string, to: string): Promise<boolean> {
  try {
    // Some file systems have no hard links.
    await fs.link(from, to).catch((error) => {
      if (/^(EEXIST|ENOENT|EXDEV)$/.test(codeOf(error))) throw error;
      return fs.copyFile(from, to, constants.COPYFILE_EXCL);
    });
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST") return false;
    throw error;
  }
}

const folderSyncs = new Map<string, () => Promise<void>>();

/** Makes new names in a folder durable. Concurrent callers share one sync. */
export function syncFolder(folder: string): Promise<void> {
  // Windows cannot open a folder, and NTFS journals its names.
  if (process.platform === "win32") return Promise.resolve();
  const sync =
    folderSyncs.get(folder) ??
    coalesce(async () => {
      const handle = await open(folder, "r");
      await handle
        .sync()
        .catch(ignoring("EINVAL", "ENOTSUP"))
        .finally(() => handle.close());
    });
  if (folderSyncs.size > 1000) folderSyncs.clear();
  folderSyncs.set(folder, sync);
  return sync();
}

/** For `.catch()`: swallows the errors with these codes, and no others. */
export function ignoring(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (codes.includes(codeOf(error))) return undefined;
    throw error;
  };
}
