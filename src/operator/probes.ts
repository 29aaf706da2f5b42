// What /readyz and /metrics answer.
import type { Runtime } from "../mailroom.js";

/** Needs no key, so it tells nothing private. */
export async function readiness(_runtime: Runtime): Promise<Response> {
  return new Response();
}

export async function metrics(_runtime: Runtime): Promise<Response> {
  return new Response();
}
