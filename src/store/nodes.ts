// What one node does about the files in the others' outbox folders.
import { traitsOf } from "./engine.js";
import type { Db } from "./schema.js";

/** For a retry, whose own files get the receipts. Else a node that is away would later file one for the old outcome. */
export async function supersedeFilesElsewhere(tx: Db, mailId: number): Promise<void> {
  await tx
    .updateTable("outbox_files")
    .set({ role: "duplicate" })
    .where("node", "!=", traitsOf(tx).node)
    .where("entry_id", "in", tx.selectFrom("entries").select("id").where("mail_id", "=", mailId))
    .execute();
}
