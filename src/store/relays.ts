// Which running processes have a real transport, so that one without leaves dropped files to them.
import { hostname } from "node:os";
import { codeOf } from "../core/errors.js";
import type { Db } from "./schema.js";

export async function registerRelay(tx: Db, holder: string, via: string, now: number, until: number): Promise<void> {
  await tx
    .deleteFrom("relays")
    .where((row) => row.or([row("seen_until", "<", now), row("holder", "=", holder)]))
    .execute();
  await tx
    .insertInto("relays")
    .values({ holder, via, host: hostname(), pid: process.pid, seen_until: until })
    .execute();
}

export async function unregisterRelay(tx: Db, holder: string): Promise<void> {
  await tx.deleteFrom("relays").where("holder", "=", holder).execute();
}

/** The accounts that running processes send through. */
export async function liveAccounts(db: Db, now: number): Promise<string[]> {
  const relays = await db.selectFrom("relays").selectAll().where("seen_until", ">=", now).execute();
  return relays.filter(({ host, pid }) => host !== hostname() || isAlive(pid)).map(({ via }) => via);
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}
