// Content by its hash, stored once: small pieces in the ledger, large ones as files.
import { dirname, join } from "node:path";
import fs from "fs-extra";
import { replaceFile } from "../core/durable.js";
import { sha256 } from "../core/ids.js";
import type { Db } from "./schema.js";
import type { Store } from "./store.js";

export const LARGEST_INLINE_BLOB = 64 * 1024;

/** Content on its way into the store, by hash. */
export type Blobs = Map<string, Buffer>;

export function addBlob(blobs: Blobs, content: Buffer): string {
  const hash = sha256(content);
  blobs.set(hash, content);
  return hash;
}

/** Comes before the commit that names them, so that no row ever names missing content. */
export async function writeLargeBlobs(store: Store, blobs: Blobs): Promise<void> {
  for (const [hash, content] of blobs) {
    const path = join(store.blobFolder, hash);
    if (content.length > LARGEST_INLINE_BLOB && !fs.existsSync(path))
      await replaceFile(path, content, { via: dirname(store.blobFolder) });
  }
}

/** In the transaction that names them. Retention, which deletes under the same lock, may have taken a large one. */
export async function recordBlobs(store: Store, tx: Db, blobs: Blobs): Promise<void> {
  await writeLargeBlobs(store, blobs);
  for (const [hash, content] of blobs) {
    if (content.length > LARGEST_INLINE_BLOB) continue;
    await tx
      .insertInto("blobs")
      .values({ hash, content })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

export async function readBlob(store: Store, hash: string): Promise<Buffer> {
  return (await readSmallBlob(store, hash)) ?? fs.readFile(join(store.blobFolder, hash));
}

export async function* streamBlob(store: Store, hash: string): AsyncGenerator<Buffer> {
  const small = await readSmallBlob(store, hash);
  if (small) yield small;
  else yield* fs.createReadStream(join(store.blobFolder, hash), { highWaterMark: 256 * 1024 });
}

export async function readJsonBlob<T>(store: Store, hash: string): Promise<T> {
  return JSON.parse((await readBlob(store, hash)).toString());
}

async function readSmallBlob(store: Store, hash: string): Promise<Buffer | undefined> {
  const row = await store.db.selectFrom("blobs").select("content").where("hash", "=", hash).executeTakeFirst();
  return row && Buffer.from(row.content);
}
