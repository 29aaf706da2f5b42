// A backup as a folder: its layout, its manifest, and copying files with their hashes.
import { createHash } from "node:crypto";
import { constants } from "node:fs";
import { open } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import fs from "fs-extra";
import * as z from "zod";
import { ignoring, syncFolder, writeSynced } from "../../core/durable.js";
import { MailroomError } from "../../core/errors.js";
import { inBatches } from "../../core/waiting.js";

/** The content lies one level down, so that a backup named as `--home` by mistake sends nothing. */
export const CONTENT = "content";
export const MANIFEST = "backup.json";
export const LEDGER = "data/ledger.db";

const FILES_AT_ONCE = 32;

const inside = z.string().refine((path) => !isAbsolute(path) && !path.split(/[/\\]/).includes(".."));

const manifestSchema = z.object({
  format: z.literal(1),
  mailroom: z.string(),
  created_at: z.string(),
  /** SHA-256 by path in the home. */
  files: z.record(inside, z.string()),
  /** Symbolic links are kept as they are, and never followed. */
  links: z.record(inside, z.string()),
});

export type Manifest = z.output<typeof manifestSchema>;

export async function readManifest(folder: string): Promise<Manifest> {
  const text = await fs.readFile(join(folder, MANIFEST), "utf8").catch(ignoring("ENOENT", "ENOTDIR"));
  const refuse = (why: string) => new MailroomError("invalid_argument", `${folder} cannot be restored: ${why}`);
  if (text === undefined) throw refuse(`it has no ${MANIFEST}, so it is no backup, or one that was cut short.`);
  const json = await Promise.resolve(text)
    .then(JSON.parse)
    .catch(() => undefined);
  if (json?.format > 1) throw refuse("it was made by a newer Mailroom. Upgrade Mailroom.");
  const manifest = manifestSchema.safeParse(json).data;
  if (!manifest?.files[LEDGER]) throw refuse(`its ${MANIFEST} is damaged. Use another backup.`);
  return manifest;
}

/** Paths below `root`, with forward slashes. A folder that is missing has none. */
export async function listTree(root: string, folder: string, skipped: string[] = []) {
  const tree = { files: [] as string[], links: [] as string[] };
  const folders = [folder];
  for (const current of folders) {
    for (const item of (await fs.readdir(join(root, current), { withFileTypes: true }).catch(ignoring("ENOENT"))) ??
      []) {
      const path = current ? `${current}/${item.name}` : item.name;
      const list = item.isDirectory() ? folders : item.isSymbolicLink() ? tree.links : item.isFile() ? tree.files : [];
      if (!skipped.includes(path)) list.push(path);
    }
  }
  return tree;
}

/** Copies a file for the user alone, with its times, and gives its hash; undefined when it is gone. */
export async function copyHashed(from: string, to: string): Promise<string | undefined> {
  const source = await open(from, constants.O_RDONLY).catch(ignoring("ENOENT"));
  if (!source) return undefined;
  try {
    const hash = createHash("sha256");
    const { atime, mtime } = await source.stat();
    await fs.ensureDir(dirname(to), 0o700);
    async function* hashed(chunks: AsyncIterable<Buffer>) {
      for await (const chunk of chunks) {
        hash.update(chunk);
        yield chunk;
      }
    }
    await writeSynced(to, hashed(source.createReadStream({ autoClose: false })), 0o600);
    await fs.utimes(to, atime, mtime);
    return hash.digest("hex");
  } finally {
    await source.close();
  }
}

/** Several at a time, and none still running when it throws. */
export async function forEachFile<T>(items: T[], work: (item: T) => Promise<unknown>): Promise<void> {
  for (const batch of inBatches(items, FILES_AT_ONCE)) {
    const failure = (await Promise.allSettled(batch.map(work))).find((result) => result.status === "rejected");
    if (failure) throw failure.reason;
  }
}

export async function syncFoldersOf(root: string, paths: string[]): Promise<void> {
  for (const folder of new Set([root, ...paths.map((path) => dirname(join(root, path)))])) await syncFolder(folder);
}
