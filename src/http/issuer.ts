// Finds an OAuth authorization server's signing keys.
import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from "jose";
import { SECOND } from "../core/clock.js";
import { MailroomError, messageOf, quote } from "../core/errors.js";
import { isObject } from "../core/json.js";
import { isLoopback } from "../core/loopback.js";

const TIMEOUT_MS = 5 * SECOND;
// Anyone can show a token, so an issuer that is down is not asked again for each.
const REST_MS = 5 * SECOND;

/** The fault is not the token's. */
export class KeysUnavailable extends Error {}

/** Whoever could change the keys on their way here could sign for any agent. */
export function secureUrl(name: string, text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === "https:" || (url?.protocol === "http:" && isLoopback(url.hostname))) return url;
  throw new MailroomError(
    "invalid_settings",
    `${name}: ${quote(text)} must be an https URL, or an http one on loopback.`,
  );
}

/** Nothing is fetched until the first token comes. */
export function issuerKeys(
  issuer: string,
  jwksUrl: string | undefined,
  onFault: (why: string) => void,
): JWTVerifyGetKey {
  const issuerUrl = secureUrl("MAILROOM_AUTH_ISSUER", issuer);
  const given = jwksUrl ? secureUrl("MAILROOM_AUTH_JWKS_URL", jwksUrl) : undefined;
  const open = async () =>
    createRemoteJWKSet(given ?? (await discoverKeys(issuer, issuerUrl)), { timeoutDuration: TIMEOUT_MS });
  let keys: ReturnType<typeof open> | undefined;
  let restUntil = 0;

  return async (header, token) => {
    let keySet: Awaited<typeof keys>;
    try {
      if (!keys && performance.now() < restUntil) throw new KeysUnavailable();
      keys ??= open().catch((error) => {
        keys = undefined;
        throw error;
      });
      keySet = await keys;
      if (!keySet.fresh && performance.now() < restUntil) throw new KeysUnavailable();
      return await keySet(header, token);
    } catch (error) {
      const known = [
        KeysUnavailable,
        errors.JWKSNoMatchingKey,
        errors.JWKSMultipleMatchingKeys,
        errors.JOSENotSupported,
      ];
      if (known.some((kind) => error instanceof kind)) throw error;
      restUntil = performance.now() + REST_MS;
      onFault(messageOf(error));
      throw new KeysUnavailable();
    }
  };
}

/** RFC 8414, section 3.1, and then OpenID Connect Discovery, section 4. */
async function discoverKeys(issuer: string, { origin, pathname }: URL): Promise<URL> {
  const path = pathname.replace(/\/$/, "");
  const places = new Set([
    `${origin}/.well-known/oauth-authorization-server${path}`,
    `${origin}/.well-known/openid-configuration${path}`,
    `${origin}${path}/.well-known/openid-configuration`,
  ]);
  for (const place of places) {
    const response = await fetch(place, { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
    const metadata: unknown = await response.json().catch(() => undefined);
    if (!response.ok || !isObject(metadata) || typeof metadata.jwks_uri !== "string") continue;
    if (metadata.issuer !== issuer)
      throw new Error(`it calls itself ${quote(metadata.issuer)}, and MAILROOM_AUTH_ISSUER must too.`);
    return secureUrl("its jwks_uri", metadata.jwks_uri);
  }
  throw new Error("it publishes no metadata with a jwks_uri. Set MAILROOM_AUTH_JWKS_URL.");
}
