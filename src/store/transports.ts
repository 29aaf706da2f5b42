// A transport's pause and pace, which all processes with the same settings share.

import type { Updateable } from "kysely";
import { preparedLookup } from "./prepared.js";
import type { Db, Tables, TransportRow } from "./schema.js";

const FIND = preparedLookup("transports");

export async function readTransport(db: Db, key: string): Promise<TransportRow> {
  const row = await FIND.first(db, { key });
  return row ?? { key, reason: null, fault: null, paused_until: 0, probing: 0, failures: 0, next_send_at: 0 };
}

export async function changeTransport(tx: Db, key: string, change: Updateable<Tables["transports"]>): Promise<void> {
  await tx
    .insertInto("transports")
    .values({ ...change, key })
    .onConflict((conflict) => conflict.column("key").doUpdateSet(change))
    .execute();
}

/** The key of the operator's switch, which pauses every transport until it is lifted. */
export const SWITCH = "switch";
