// Who a request comes from. It is settled anew for each request, so a revoked key stops at once.
import { timingSafeEqual } from "node:crypto";
import type { Context, MiddlewareHandler } from "hono";
import { type Credential, credentialOfKey } from "../agents/identity.js";
import { MailroomError } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { OWNER } from "../core/mail.js";
import type { Runtime } from "../mailroom.js";
import { refuse } from "./guards.js";

export interface Visitor {
  /** The same for each request with one credential. Sessions and rate limits go by it. */
  id: string;
  credential: Credential;
}

export type Visited = { Variables: { visitor: Visitor } };

const THE_OWNER: Visitor = { id: "owner", credential: { agentId: OWNER } };

const HOW_TO =
  'Send a key as "Authorization: Bearer KEY" or "X-API-Key: KEY". An agent\'s comes from "mailroom agent add". ' +
  "The owner's is MAILROOM_API_KEY, or else in data/api-key in the home.";

/** With no `ownerKey`, a request that shows no key is the owner's. One that shows a bad key never is. */
export function requireVisitor(runtime: Runtime, ownerKey: string | undefined): MiddlewareHandler<Visited> {
  const digest = (text: string) => Buffer.from(sha256(text));

  async function visitorOf(keys: string[]): Promise<Visitor | undefined> {
    if (keys.length === 0 && ownerKey === undefined) return THE_OWNER;
    for (const key of keys) {
      if (ownerKey !== undefined && timingSafeEqual(digest(key), digest(ownerKey))) return THE_OWNER;
      const credential = await credentialOfKey(runtime.services.store.db, key);
      if (credential) return { id: `key ${credential.keyId}`, credential };
    }
    return undefined;
  }

  return async (c, next) => {
    const keys = keysShown(c);
    const visitor = await visitorOf(keys);
    if (!visitor) {
      c.header("www-authenticate", 'Bearer realm="mailroom"');
      const message = keys.length > 0 ? `This key is unknown or revoked. ${HOW_TO}` : HOW_TO;
      return refuse(c, 401, new MailroomError("unauthorized", message));
    }
    c.set("visitor", visitor);
    return next();
  };
}

function keysShown(c: Context): string[] {
  const shown = [c.req.header("authorization")?.replace(/^bearer +/i, ""), c.req.header("x-api-key")];
  return shown.filter((key) => key !== undefined).map((key) => key.trim());
}

export const ownerOnly: MiddlewareHandler<Visited> = async (c, next) =>
  c.var.visitor === THE_OWNER
    ? next()
    : refuse(c, 403, new MailroomError("unauthorized", "This needs the owner's key."));
