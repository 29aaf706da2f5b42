// What lets any node answer any HTTP request: MCP sessions, and the owner's keys. Only PostgreSQL has these tables.
// No row here bears on mail, and each statement is safe to repeat, so none waits for the writers' lock.
import { traitsOf } from "./engine.js";
import type { Db } from "./schema.js";

export interface SessionRow {
  id: string;
  visitor_id: string;
  /** 1 while only read-only credentials have used it. */
  read_only: number;
  /** JSON: the parameters of its `initialize`. */
  greeting: string;
  expires_at: number;
}

const typed = (db: Db) =>
  db.withTables<{
    mcp_sessions: SessionRow;
    mcp_subscriptions: { session_id: string; uri: string };
    owner_keys: { node: string; hash: string };
  }>();

export async function insertMcpSession(db: Db, session: SessionRow, now: number): Promise<void> {
  await typed(db).deleteFrom("mcp_sessions").where("expires_at", "<=", now).execute();
  const insert = typed(db).insertInto("mcp_sessions").values(session);
  await insert.onConflict((conflict) => conflict.doNothing()).execute();
}

export function findMcpSession(db: Db, id: string, now: number): Promise<SessionRow | undefined> {
  const query = typed(db).selectFrom("mcp_sessions").selectAll().where("id", "=", id);
  return query.where("expires_at", ">", now).executeTakeFirst();
}

export async function changeMcpSession(db: Db, id: string, change: Partial<SessionRow>): Promise<void> {
  await typed(db).updateTable("mcp_sessions").set(change).where("id", "=", id).execute();
}

export async function deleteMcpSession(db: Db, id: string): Promise<void> {
  await typed(db).deleteFrom("mcp_sessions").where("id", "=", id).execute();
}

export async function subscriptionsOf(db: Db, id: string): Promise<Set<string>> {
  const rows = await typed(db).selectFrom("mcp_subscriptions").select("uri").where("session_id", "=", id).execute();
  return new Set(rows.map(({ uri }) => uri));
}

export async function setSubscribed(db: Db, session_id: string, uri: string, subscribed: boolean): Promise<void> {
  const rows = typed(db).deleteFrom("mcp_subscriptions").where("session_id", "=", session_id);
  if (!subscribed) await rows.where("uri", "=", uri).execute();
  else if (!(await subscriptionsOf(db, session_id)).has(uri))
    await typed(db).insertInto("mcp_subscriptions").values({ session_id, uri }).execute();
}

/** The hash of the key that this node made for the owner. With none, an earlier one stops working. */
export async function setOwnerKey(db: Db, hash: string | undefined): Promise<void> {
  const { node } = traitsOf(db);
  if (hash === undefined) return void (await typed(db).deleteFrom("owner_keys").where("node", "=", node).execute());
  const insert = typed(db).insertInto("owner_keys").values({ node, hash });
  await insert.onConflict((conflict) => conflict.column("node").doUpdateSet({ hash })).execute();
}

export async function isOwnerKey(db: Db, hash: string): Promise<boolean> {
  return (await typed(db).selectFrom("owner_keys").select("node").where("hash", "=", hash).execute()).length > 0;
}
