// The operator's pages. They have a sign-in and guards of their own, which no API key opens.
import { Hono } from "hono";
import { toMailroomError } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import { recordOrigin } from "../store/console.js";
import { issueLink, LINK_TERMS } from "./sign-in.js";

export function consoleRoutes(runtime: Runtime): Hono {
  let app: Promise<Hono> | undefined;
  return new Hono().all("*", async (c) => {
    app ??= import("./app.js").then(({ consoleApp }) => consoleApp(runtime));
    return (await app).fetch(c.req.raw);
  });
}

/** The line that `serve` prints about the console. `origin` is where it listens. */
export async function consoleGreeting({ services, log }: Runtime, origin: string, mayShowSecret: boolean) {
  try {
    await services.store.write((tx) => recordOrigin(tx, origin));
    if (mayShowSecret) return `Console: ${(await issueLink(services, origin)).url} (works ${LINK_TERMS})`;
  } catch (error) {
    // A full disk is no reason not to serve.
    log.warn({}, `No link to the console was made. ${toMailroomError(error).message}`);
  }
  return `Console: ${origin}/console (run "mailroom console" for a link that signs in)`;
}
