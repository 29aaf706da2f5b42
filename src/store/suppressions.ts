// Outside addresses that get no more mail, because they bounced or complained or the operator said so.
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

/** Newest first: all of them, or those among `addresses`. */
export async function listSuppressions(db: Db, addresses?: string[]) {
  const all = db.selectFrom("suppressions").selectAll().orderBy("created_at", "desc");
  if (!addresses) return all.execute();
  return addresses.length > 0
    ? all
        .where(
          "address",
          "in",
          addresses.map((address) => address.toLowerCase()),
        )
        .execute()
    : [];
}
