// Signed webhooks. Their signature is their key, so they stand before the other guards.
import { Hono } from "hono";
import type { Runtime } from "../mailroom.js";

export function webhookRoutes(_runtime: Runtime): Hono {
  return new Hono();
}
