// The `console` command: a one-time link that signs in to the console.
import type { Flags } from "./flags.js";

export async function consoleLink(_flags: Flags): Promise<number> {
  return 0;
}
