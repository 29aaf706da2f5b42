// The operator's pages. They have a sign-in and guards of their own, which no API key opens.
import { Hono } from "hono";
import type { Runtime } from "../mailroom.js";

export function consoleRoutes(_runtime: Runtime): Hono {
  return new Hono();
}

/** The line that `serve` prints about the console. `origin` is where it listens. */
export async function consoleGreeting(_runtime: Runtime, _origin: string, _mayShowSecret: boolean): Promise<string> {
  return "";
}
