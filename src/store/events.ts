// The audit trail: who did what to an entry or its mail, and what the server said.

import { isoTime } from "../core/clock.js";
import { preparedInsert } from "./prepared.js";
import type { Db, EntryRow } from "./schema.js";

/** Who acts, and when. */
export interface Act {
  actor: string;
  at: number;
}

export interface AuditEvent {
  at: string;
  kind: string;
  actor: string;
  detail: string;
}

const INSERT = preparedInsert("events");

export async function recordEvent(
  tx: Db,
  subject: { entry_id: string } | { mail_id: number },
  { actor, at }: Act,
  kind: string,
  detail = "",
): Promise<void> {
  await INSERT.run(tx, { at, kind, actor, detail, ...subject });
}

export async function auditTrailOf(db: Db, entry: Pick<EntryRow, "id" | "mail_id">): Promise<AuditEvent[]> {
  const rows = await db
    .selectFrom("events")
    .select(["at", "kind", "actor", "detail"])
    .where((row) => row.or([row("entry_id", "=", entry.id), row("mail_id", "=", entry.mail_id ?? -1)]))
    .orderBy("seq")
    .execute();
  return rows.map((row) => ({ ...row, at: isoTime(row.at) }));
}
