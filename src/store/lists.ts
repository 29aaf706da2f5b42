// Mailing lists and their members.
import type { Severity } from "../core/mail.js";
import type { ListRow } from "./agents.js";
import type { Db } from "./schema.js";

/** A list's archive is a mailbox that no agent's id can name. */
export function archiveOf(listId: string): string {
  return `list:${listId}`;
}

export function isArchive(mailbox: string | undefined): boolean {
  return mailbox?.startsWith(archiveOf("")) ?? false;
}

export function findList(db: Db, id: string): Promise<ListRow | undefined> {
  return db.selectFrom("lists").selectAll().where("id", "=", id).executeTakeFirst();
}

export function allLists(db: Db): Promise<ListRow[]> {
  return db.selectFrom("lists").selectAll().orderBy("id").execute();
}

export async function insertList(tx: Db, list: ListRow): Promise<void> {
  await tx.insertInto("lists").values(list).execute();
}

/** Its archive goes too, so that a new list of that name does not inherit it. The members keep their copies. */
export async function deleteList(tx: Db, id: string): Promise<void> {
  await tx.deleteFrom("mailbox").where("agent_id", "=", archiveOf(id)).execute();
  await tx.deleteFrom("list_members").where("list_id", "=", id).execute();
  await tx.deleteFrom("lists").where("id", "=", id).execute();
}

export function membersOf(db: Db, listId: string) {
  return db
    .selectFrom("list_members")
    .select(["address", "severity"])
    .where("list_id", "=", listId)
    .orderBy("address")
    .execute();
}

export async function setMember(tx: Db, list_id: string, address: string, severity: Severity): Promise<void> {
  await tx
    .insertInto("list_members")
    .values({ list_id, address, severity })
    .onConflict((conflict) => conflict.columns(["list_id", "address"]).doUpdateSet({ severity }))
    .execute();
}

/** From one list, or from all. False when it was in none. */
export async function deleteMember(tx: Db, address: string, listId?: string): Promise<boolean> {
  const query = tx.deleteFrom("list_members").where("address", "=", address);
  return (await (listId ? query.where("list_id", "=", listId) : query).executeTakeFirst()).numDeletedRows > 0n;
}
