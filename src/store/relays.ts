// Which running processes have a real transport, so that one without leaves dropped files to them.
import { hostname } from "node:os";
import { codeOf } from "../core/errors.js";
import type { Db } from "./schema.js";

export async function registerRelay(tx: Db, holder: string, now: number, until: number): Promise<void> {
  await tx
    .deleteFrom("relays")
    .where((row) => row.or([row("seen_until", "<", now), row("holder", "=", holder)]))
    .execute();
  await tx.insertInto("relays").values({ holder, host: hostname(), pid: process.pid, seen_until: until }).execute();
}

export async function unregisterRelay(tx: Db, holder: string): Promise<void> {
  await tx.deleteFrom("relays").where("holder", "=", holder).execute();
}

export async function hasLiveRelay(db: Db, now: number): Promise<boolean> {
  const relays = await db.selectFrom("relays").selectAll().where("seen_until", ">=", now).execute();
  return relays.some(({ host, pid }) => host !== hostname() || isAlive(pid));
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}
