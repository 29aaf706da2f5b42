// What a request must pass before it reaches anything: the right Host and a known Origin. And the owner's key.

import { randomBytes } from "node:crypto";
import type { Context, MiddlewareHandler } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type Config, storedApiKey } from "../config/config.js";
import type { Settings } from "../config/schema.js";
import { createFile } from "../core/durable.js";
import { MailroomError, quote } from "../core/errors.js";
import { isLoopback } from "../core/loopback.js";
import { hostnameOf, isKnownHost } from "./hosts.js";

export function refuse(c: Context, status: ContentfulStatusCode, error: MailroomError): Response {
  const wait = error.retryAfterSeconds;
  if (wait === null) return c.json({ error }, status);
  // The agent mail API has its own names for these two.
  const code = error.code === "rate_limited" ? "rate_limit_exceeded" : error.code;
  return c.json({ error: { ...error.toJSON(), code, retry_after: wait } }, status, { "retry-after": String(wait) });
}

/** `made` says that this call created the key, so nobody has seen it yet. */
export async function ownerKey({ settings, home, secrets }: Config): Promise<{ key: string; made: boolean }> {
  if (settings.api_key) return { key: settings.api_key, made: false };
  const fresh = `mr_${randomBytes(32).toString("base64url")}\n`;
  const made = storedApiKey(home) === undefined && (await createFile(home.apiKeyFile, fresh, { mode: 0o600 }));
  const key = storedApiKey(home);
  if (!key)
    throw new MailroomError("invalid_settings", `${home.apiKeyFile} is empty. Delete it, and a new key is made.`);
  secrets.add("MAILROOM_API_KEY", key);
  return { key, made };
}

/** Stops a web page from reaching a local server through a name that it controls (DNS rebinding). */
export function checkHostAndOrigin(settings: Settings, keyless: boolean): MiddlewareHandler {
  const origins = settings.allowed_origins.map((origin) => origin.toLowerCase().replace(/\/$/, ""));
  return async (c, next) => {
    const host = c.req.header("host");
    if (!isKnownHost(settings, host)) {
      return refuse(
        c,
        403,
        new MailroomError("unauthorized", `The host ${quote(host)} is not in MAILROOM_ALLOWED_HOSTS.`),
      );
    }
    const origin = c.req.header("origin")?.toLowerCase();
    if (origin === undefined) return next();
    const listed = origins.includes(origin);
    if (!listed && !isLoopback(hostnameOf(origin))) return refuseOrigin(c, origin);
    // With no key to stop it, any page on this machine could send mail, so a browser is let in only by name.
    // MCP takes only JSON, which a page cannot post without the leave that is withheld here.
    if (keyless && !listed) return c.req.path === "/mcp" ? next() : refuseOrigin(c, origin);
    if (c.req.method === "OPTIONS") c.res = c.body(null, 204);
    else await next();
    c.res.headers.set("access-control-allow-origin", origin);
    c.res.headers.set("access-control-allow-methods", "GET, POST, DELETE");
    c.res.headers.set("access-control-allow-headers", c.req.header("access-control-request-headers") ?? "");
    c.res.headers.set("access-control-expose-headers", "mcp-session-id, retry-after, www-authenticate");
    c.res.headers.append("vary", "origin");
  };
}

function refuseOrigin(c: Context, origin: string): Response {
  return refuse(
    c,
    403,
    new MailroomError("unauthorized", `The origin ${quote(origin)} is not in MAILROOM_ALLOWED_ORIGINS.`),
  );
}
