// Outside addresses that get no more mail, because they bounced or complained or the operator said so.
import { prepared } from "./prepared.js";
import type { Db } from "./schema.js";

export async function suppress(tx: Db, address: string, reason: string, now: number): Promise<void> {
  await tx
    .insertInto("suppressions")
    .values({ address: address.toLowerCase(), reason, created_at: now })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

/** False when it was not suppressed. */
export async function unsuppress(tx: Db, address: string): Promise<boolean> {
  const { numDeletedRows } = await tx
    .deleteFrom("suppressions")
    .where("address", "=", address.toLowerCase())
    .executeTakeFirst();
  return numDeletedRows > 0n;
}

const LIST = prepared((db, { addresses }: { addresses?: string[] }) =>
  db
    .selectFrom("suppressions")
    .selectAll()
    .$if(addresses !== undefined, (query) => query.where("address", "in", addresses ?? []))
    .orderBy("created_at", "desc"),
);

/** Newest first: all of them, or those among `addresses`. */
export async function listSuppressions(db: Db, addresses?: string[]) {
  if (addresses?.length === 0) return [];
  return LIST.all(db, { addresses: addresses?.map((address) => address.toLowerCase()) });
}
