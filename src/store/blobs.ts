// Content by its hash, stored once: small pieces in the ledger, and large ones as files unless that is shared.
import { dirname, join } from "node:path";
import fs from "fs-extra";
import { sql } from "kysely";
import { replaceFile } from "../core/durable.js";
import { sha256 } from "../core/ids.js";
import { traitsOf } from "./engine.js";
import { prepared } from "./prepared.js";
import type { Db } from "./schema.js";
import type { Store } from "./store.js";

export const LARGEST_INLINE_BLOB = 64 * 1024;
const PIECE = 512 * 1024;

/** Content on its way into the store, by hash. */
export type Blobs = Map<string, Buffer>;

export function addBlob(blobs: Blobs, content: Buffer): string {
  const hash = sha256(content);
  blobs.set(hash, content);
  return hash;
}

const INSERT = prepared((db, blob: { hash: string; content: Buffer }) =>
  db
    .insertInto("blobs")
    .values(blob)
    .onConflict((conflict) => conflict.doNothing()),
);
const FIND = prepared((db, { hash }: { hash: string }) =>
  db.selectFrom("blobs").select("hash").where("hash", "=", hash),
);
const READ = prepared((db, { hash }: { hash: string }) =>
  db.selectFrom("blobs").select("content").where("hash", "=", hash),
);
const READ_PIECE = prepared((db, { hash, from }: { hash: string; from: number }) =>
  db
    .selectFrom("blobs")
    .select(sql<Buffer>`substr(content, ${from}, ${sql.lit(PIECE)})`.as("piece"))
    .where("hash", "=", hash),
);

/** A node may never return, so what it admits cannot lie on its disk. */
const keepsFiles = ({ db }: Store) => traitsOf(db).dialect === "sqlite";

/** Comes before the commit that names them, so that no row ever names missing content and no writer waits for it. */
export async function writeLargeBlobs(store: Store, blobs: Blobs, db = store.db): Promise<void> {
  for (const [hash, content] of blobs) {
    if (content.length <= LARGEST_INLINE_BLOB) continue;
    const path = join(store.blobFolder, hash);
    if (!keepsFiles(store)) {
      if (!(await FIND.first(db, { hash }))) await INSERT.run(db, { hash, content });
    } else if (!fs.existsSync(path)) await replaceFile(path, content, { via: dirname(store.blobFolder) });
  }
}

/** In the transaction that names them. Retention, which deletes under the same lock, may have taken a large one. */
export async function recordBlobs(store: Store, tx: Db, blobs: Blobs): Promise<void> {
  await writeLargeBlobs(store, blobs, tx);
  for (const [hash, content] of blobs)
    if (content.length <= LARGEST_INLINE_BLOB) await INSERT.run(tx, { hash, content });
}

export async function readBlob(store: Store, hash: string): Promise<Buffer> {
  if (keepsFiles(store)) return (await readSmallBlob(store, hash)) ?? fs.readFile(join(store.blobFolder, hash));
  const pieces: Buffer[] = [];
  for await (const piece of readPieces(store, hash)) pieces.push(piece);
  return Buffer.concat(pieces);
}

export async function* streamBlob(store: Store, hash: string): AsyncGenerator<Buffer> {
  if (!keepsFiles(store)) return yield* readPieces(store, hash);
  const small = await readSmallBlob(store, hash);
  if (small) yield small;
  else yield* fs.createReadStream(join(store.blobFolder, hash), { highWaterMark: 256 * 1024 });
}

export async function readJsonBlob<T>(store: Store, hash: string): Promise<T> {
  return JSON.parse((await readBlob(store, hash)).toString());
}

async function readSmallBlob(store: Store, hash: string): Promise<Buffer | undefined> {
  const row = await READ.first(store.db, { hash });
  return row && Buffer.from(row.content);
}

async function* readPieces({ db }: Store, hash: string): AsyncGenerator<Buffer> {
  for (let from = 1; ; from += PIECE) {
    const row = await READ_PIECE.first(db, { hash, from });
    // With the code that a missing file has.
    if (!row) throw Object.assign(new Error(`The ledger lacks the content ${hash}.`), { code: "ENOENT" });
    yield row.piece;
    if (row.piece.length < PIECE) return;
  }
}
