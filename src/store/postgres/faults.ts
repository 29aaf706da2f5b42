// Words what goes wrong between a node and PostgreSQL. The codes are those of Appendix A of its manual.
import pg from "pg";
import type { Database } from "../../config/database.js";
import { codeOf, MailroomError, messageOf } from "../../core/errors.js";
import { DatabaseAway } from "../engine.js";

// Shutting down, starting up, full, timed out, turned into a standby, or changed under a prepared statement.
const ENDS_THE_CONNECTION = /^(08|57P0[1235]|53300|25P03|25006|0A000|26000)/;

const REMEDIES: [RegExp, string][] = [
  [/^55P03/, "Another process keeps the ledger locked. Let it finish"],
  [/^53100/, "The disk that holds the database is full. Free some space"],
  [/^42501/, "The database's user lacks a right. Make it the owner of the database, or of its schema"],
  [/^(40|53|55|57|58|XX)/, "The database could not finish. See its log if this goes on"],
];

/** Anything that is not the server's own verdict on a statement comes from the socket. */
export function isConnectionFault(error: unknown): boolean {
  return !(error instanceof pg.DatabaseError) || ENDS_THE_CONNECTION.test(codeOf(error));
}

export function statementFault({ label }: Database, error: unknown): unknown {
  if (isConnectionFault(error))
    return new DatabaseAway(`The connection to PostgreSQL at ${label} was lost (${messageOf(error)}). Try again.`);
  const remedy = REMEDIES.find(([pattern]) => pattern.test(codeOf(error)))?.[1];
  if (!remedy) return error;
  const message = `${remedy}, then try again. (${messageOf(error)})`;
  return new MailroomError("storage_error", message, { retryable: true, cause: error });
}

/** All are retryable, since a node that is running must not take any of them for a fault of the mail in hand. */
export function connectFault({ label, sslmode }: Database, error: unknown): MailroomError {
  if (error instanceof MailroomError) return error;
  const said = messageOf(error) || codeOf(error);
  const refusal = (what: string, remedy: string) =>
    new MailroomError("invalid_settings", `PostgreSQL at ${label} ${what} (${said}). ${remedy}.`, { retryable: true });
  if (/^28/.test(codeOf(error)) || /SASL|password must be/i.test(said))
    return refusal("refused the login", "Check the user, the password and sslmode in MAILROOM_DATABASE_URL");
  if (codeOf(error) === "3D000") return refusal("has no such database", "Make it with createdb");
  if (/does not support SSL/.test(said))
    return refusal(
      `offers no TLS, which sslmode=${sslmode} needs`,
      "Use sslmode=disable only on a network that you trust",
    );
  if (/certificate|altnames/i.test(said))
    return refusal("has a TLS certificate that is not accepted", "If a private CA signed it, name that in sslrootcert");
  if (!isConnectionFault(error)) return refusal("refused the connection", "Check the rights of its user");
  return new DatabaseAway(
    `PostgreSQL at ${label} cannot be reached (${said}). Check that it is running, and MAILROOM_DATABASE_URL.`,
  );
}
