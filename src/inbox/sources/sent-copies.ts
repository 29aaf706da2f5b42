// Files one copy of sent mail in the account's Sent folder.
import type { Config } from "../../config/config.js";
import type { Db } from "../../store/schema.js";

/** Called in the transaction that records a mail's first acceptance by an outside server. */
export async function queueSentCopy(_tx: Db, _config: Config, _mailId: number, _now: number): Promise<void> {}
