// Digests in the ledger: mails that collect entries until they are composed.
import type { Route } from "../core/mail.js";
import { inBatches } from "../core/waiting.js";
import { IDS_PER_QUERY } from "./entries.js";
import { changeMail } from "./mails.js";
import type { Db, MailRow } from "./schema.js";

export const DIGEST_REASON = "digest: collecting entries until it closes";

export function findOpenDigest(db: Db, key: string): Promise<MailRow | undefined> {
  return db.selectFrom("mails").selectAll().where("digest_key", "=", key).executeTakeFirst();
}

/** From here on, a new entry starts the next digest. */
export async function closeDigest(tx: Db, id: number): Promise<void> {
  await changeMail(tx, id, { digest_key: null });
}

/** Has a digest composed again because its entries changed. Any approval was for the old bytes. */
export async function unfreezeDigest(tx: Db, mail: MailRow, now: number): Promise<void> {
  const change = { digest_size: mail.digest_size - 1 };
  if (mail.state === "collecting") return changeMail(tx, mail.id, change);
  await changeMail(tx, mail.id, {
    ...change,
    state: "collecting",
    route: mail.onward,
    content_hash: null,
    approved_by: null,
    waits_for: null,
    reason: DIGEST_REASON,
    due_at: Math.max(now, mail.send_at ?? 0),
  });
}

export async function moveEntries(tx: Db, ids: string[], mailId: number): Promise<void> {
  for (const batch of inBatches(ids, IDS_PER_QUERY)) {
    await tx.updateTable("entries").set({ mail_id: mailId }).where("id", "in", batch).execute();
  }
}

export function dueDigests(db: Db, routes: Route[], dueBy: number): Promise<MailRow[]> {
  return db
    .selectFrom("mails")
    .selectAll()
    .where("state", "=", "collecting")
    .where("route", "in", routes)
    .where("due_at", "<=", dueBy)
    .orderBy("id")
    .execute();
}

/** The digests that any flush closes. */
export async function digestsWithoutOwnWindow(db: Db, routes: Route[], agentId?: string): Promise<number[]> {
  const rows = await db
    .selectFrom("mails")
    .select("id")
    .where("state", "=", "collecting")
    .where("route", "in", routes)
    .where("own_window", "=", 0)
    .$if(agentId !== undefined, (query) => query.where("agent_id", "=", agentId ?? ""))
    .execute();
  return rows.map(({ id }) => id);
}
