// The hold on mail that a restored home may have sent already, in the time after its backup.
import type { Db } from "./schema.js";
import { changeTransport, readTransport } from "./transports.js";

/** Ends a `hold_reason`. What stands before it is a hold of the mail's own. */
export const RESTORE_HOLD = "restored: it may have been sent after the backup was taken";

const JOINT = "; ";
const UNDECIDED = "restore";

export function hasRestoreHold(reason: string | null): boolean {
  return reason?.endsWith(RESTORE_HOLD) ?? false;
}

export function withRestoreHold(reason: string | null): string {
  const own = withoutRestoreHold(reason);
  return own ? own + JOINT + RESTORE_HOLD : RESTORE_HOLD;
}

export function withoutRestoreHold(reason: string | null): string | null {
  return reason && hasRestoreHold(reason) ? reason.slice(0, -(JOINT + RESTORE_HOLD).length) || null : reason;
}

/** True from a restore until the operator releases or drops what it holds. */
export async function isRestoreUndecided(db: Db): Promise<boolean> {
  return (await readTransport(db, UNDECIDED)).reason !== null;
}

export function setRestoreUndecided(tx: Db, undecided: boolean): Promise<void> {
  return changeTransport(tx, UNDECIDED, { reason: undecided ? RESTORE_HOLD : null });
}
