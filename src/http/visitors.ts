// Who a request comes from. It is settled anew for each request, so a revoked key stops at once.
import { timingSafeEqual } from "node:crypto";
import type { MiddlewareHandler } from "hono";
import { type Credential, credentialOfKey } from "../agents/identity.js";
import { MailroomError } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { OWNER } from "../core/mail.js";
import type { Runtime } from "../mailroom.js";
import { refuse } from "./guards.js";
import type { OAuth } from "./oauth.js";

export interface Visitor {
  /** The same for each request with one credential, also after a token is renewed. Sessions and limits go by it. */
  id: string;
  credential: Credential;
  /** Set when a token with more scope would let it write: the answer that says so. */
  askForMore?(): Response;
}

/** Why a request has no visitor. */
export interface Refusal {
  status: 401 | 403 | 503;
  message: string;
  /** WWW-Authenticate. */
  challenge?: string;
}

/** Only the routes before `requireVisitor` can meet a request with a refusal, and so with no visitor. */
export type Visited = { Variables: { visitor: Visitor; refusal?: Refusal; counted?: true } };

const THE_OWNER: Visitor = { id: "owner", credential: { agentId: OWNER } };

const HOW_TO =
  'Send a key as "Authorization: Bearer KEY" or "X-API-Key: KEY". An agent\'s comes from "mailroom agent add". ' +
  "The owner's is MAILROOM_API_KEY, or else in data/api-key in the home.";

/** With no `ownerKey`, a request that shows no key is the owner's. One that shows a bad key never is. */
export async function identifyVisitor(
  runtime: Runtime,
  ownerKey: string | undefined,
  oauth?: OAuth,
): Promise<MiddlewareHandler<Visited>> {
  const digest = (text: string) => Buffer.from(sha256(text));
  const isAnotherNodes = await shareOwnerKey(runtime, ownerKey);

  async function identify(bearer?: string, apiKey?: string, tokens?: OAuth): Promise<Visitor | Refusal> {
    const keys = [bearer, apiKey].filter((key) => key !== undefined);
    if (keys.length === 0 && ownerKey === undefined) return THE_OWNER;
    for (const key of keys) {
      if (ownerKey !== undefined && timingSafeEqual(digest(key), digest(ownerKey))) return THE_OWNER;
      const credential = await credentialOfKey(runtime.services.store.db, key);
      if (credential) return { id: `key ${credential.keyId}`, credential };
      if (await isAnotherNodes?.(key)) return THE_OWNER;
    }
    if (tokens && bearer !== undefined && !bearer.startsWith("mr_")) return tokens.identify(bearer);
    const message = keys.length > 0 ? `This key is unknown or revoked. ${HOW_TO}` : HOW_TO;
    return { status: 401, message, challenge: tokens?.challenge() ?? 'Bearer realm="mailroom"' };
  }

  return async (c, next) => {
    const bearer = c.req.header("authorization")?.replace(/^bearer +/i, "");
    // A token's audience is /mcp, so it opens nothing else.
    const found = await identify(bearer, c.req.header("x-api-key"), c.req.path === "/mcp" ? oauth : undefined);
    if ("credential" in found) c.set("visitor", found);
    else c.set("refusal", found);
    return next();
  };
}

/** The key that one node made for the owner opens the others too, but for those with a MAILROOM_API_KEY. */
async function shareOwnerKey({ config, services: { store } }: Runtime, ownerKey: string | undefined) {
  if (!config.database || ownerKey === undefined) return undefined;
  const { isOwnerKey, setOwnerKey } = await import("../store/visits.js");
  await setOwnerKey(store.db, config.settings.api_key ? undefined : sha256(ownerKey));
  return config.settings.api_key ? undefined : (key: string) => isOwnerKey(store.db, sha256(key));
}

export const requireVisitor: MiddlewareHandler<Visited> = async (c, next) =>
  c.var.refusal ? turnAway(c.var.refusal) : next();

export function turnAway({ status, message, challenge }: Refusal): Response {
  const error = new MailroomError("unauthorized", message, { retryable: status === 503 });
  return Response.json({ error }, { status, headers: challenge ? { "www-authenticate": challenge } : {} });
}

export const ownerOnly: MiddlewareHandler<Visited> = async (c, next) =>
  c.var.visitor === THE_OWNER
    ? next()
    : refuse(c, 403, new MailroomError("unauthorized", "This needs the owner's key."));
