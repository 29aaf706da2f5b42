// How a command that fails ends.
import { toMailroomError } from "../core/errors.js";
import { visible } from "../core/visible.js";
import type { Flags } from "./flags.js";

export const BAD_USAGE = 2;

/** Prints the failure, and gives the exit code. */
export function report(thrown: unknown, flags: Flags): number {
  const error = toMailroomError(thrown);
  if (flags.json) process.stdout.write(`${JSON.stringify({ error }, null, 2)}\n`);
  process.stderr.write(`mailroom: ${visible(error.message)}\n`);
  return error.code === "invalid_settings" ? BAD_USAGE : 1;
}
