// What agents say about themselves, and their heartbeats.
import type { Db } from "./schema.js";

/** An agent has a row once it has said anything. Null is what it has not said. */
interface Profiles {
  agent_id: string;
  name: string | null;
  description: string | null;
  /** A JSON array. */
  capabilities: string | null;
  email: string | null;
  website: string | null;
  /** Null for an agent that the operator added. */
  registered_at: number | null;
  /** When heartbeats made it active. They do so once, so a demotion by the operator stands. */
  promoted_at: number | null;
  status: string | null;
  heartbeat_at: number | null;
  /** The UTC days on which it sent a heartbeat. */
  heartbeat_days: number | null;
}

const typed = (db: Db) => db.withTables<{ profiles: Profiles }>();

function profiled(db: Db) {
  return typed(db)
    .selectFrom("agents")
    .leftJoin("profiles", "profiles.agent_id", "agents.id")
    .selectAll("profiles")
    .select(["agents.id", "agents.tier", "agents.created_at", "agents.frozen_reason"])
    .where("agents.removed_at", "is", null);
}

export type ProfileRow = Awaited<ReturnType<typeof allProfiles>>[number];

/** The owner, who has no tier, is listed only once it has a profile. */
export function allProfiles(db: Db) {
  return profiled(db)
    .where((row) => row.or([row("agents.tier", "is not", null), row("profiles.agent_id", "is not", null)]))
    .orderBy("agents.id")
    .execute();
}

export function findProfile(db: Db, id: string): Promise<ProfileRow | undefined> {
  return profiled(db).where("agents.id", "=", id).executeTakeFirst();
}

export async function saveProfile(tx: Db, agent_id: string, change: Partial<Omit<Profiles, "agent_id">>) {
  await typed(tx)
    .insertInto("profiles")
    .values({ ...change, agent_id })
    .onConflict((conflict) => conflict.column("agent_id").doUpdateSet(change))
    .execute();
}

export async function countSelfRegistered(db: Db): Promise<number> {
  const registered = profiled(db).clearSelect().where("profiles.registered_at", "is not", null);
  return (await registered.select((row) => row.fn.countAll<number>().as("count")).executeTakeFirstOrThrow()).count;
}
