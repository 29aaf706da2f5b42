// The file that makes a home a node of a ledger in PostgreSQL.
import { join } from "node:path";
import fs from "fs-extra";
import { codeOf, MailroomError } from "../core/errors.js";

export const MEMBERSHIP_FILE = "node.json";

export interface Membership {
  /** This home's name in the ledger. */
  node: string;
  /** The ledger's id. */
  ledger: string;
  /** Where the ledger was when the home joined it. */
  database: string;
  /** Set while it is not known whether the move from SQLite was committed. */
  moving?: true;
}

/** Undefined for a home on SQLite. */
export function readMembership(dataFolder: string): Membership | undefined {
  const file = join(dataFolder, MEMBERSHIP_FILE);
  try {
    const membership = JSON.parse(fs.readFileSync(file, "utf8"));
    if (membership?.node && membership.ledger) return membership;
  } catch (error) {
    if (/^(ENOENT|ENOTDIR)$/.test(codeOf(error))) return undefined;
    if (!(error instanceof SyntaxError)) throw error;
  }
  throw new MailroomError("invalid_settings", `${file} is damaged. Copy it back from a backup of this home.`);
}

export function refuseUnfinishedMove(membership: Membership | undefined): void {
  if (!membership?.moving) return;
  throw new MailroomError(
    "invalid_settings",
    `This home's move to PostgreSQL at ${membership.database} has not finished. Use "mailroom move-to-postgres" again.`,
  );
}

/** A process without the setting would take the files that wait for new mail, and send them a second time. */
export function refuseSqliteOnNode(dataFolder: string): void {
  const membership = readMembership(dataFolder);
  refuseUnfinishedMove(membership);
  if (!membership) return;
  throw new MailroomError(
    "invalid_settings",
    `This home's ledger is in PostgreSQL, at ${membership.database}. Set MAILROOM_DATABASE_URL.`,
  );
}
