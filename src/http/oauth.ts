// `/mcp` as an OAuth 2.1 resource server: it takes another server's JWTs, and issues none.
import { type JWTPayload, jwtVerify } from "jose";
import { MailroomError, messageOf, quote } from "../core/errors.js";
import { OWNER } from "../core/mail.js";
import type { Runtime } from "../mailroom.js";
import { findAgent } from "../store/agents.js";
import { issuerKeys, KeysUnavailable, secureUrl } from "./issuer.js";
import { type Refusal, turnAway, type Visitor } from "./visitors.js";

const CLOCK_TOLERANCE_SECONDS = 5;

export type OAuth = ReturnType<typeof createOAuth>;

/** The resource's URL never comes from a request, or the caller would choose the audience. */
export function createOAuth({ config: { settings }, services, log }: Runtime, issuer: string, ownUrl: () => string) {
  const { auth_read_scope: readScope, auth_write_scope: writeScope, auth_agent_claim: claim, auth_agents } = settings;
  if (settings.auth_resource && !secureUrl("MAILROOM_AUTH_RESOURCE", settings.auth_resource).href.endsWith("/mcp"))
    throw new MailroomError("invalid_settings", "MAILROOM_AUTH_RESOURCE must be the whole URL, ending in /mcp.");
  const resource = () => settings.auth_resource || ownUrl();
  const keys = issuerKeys(issuer, settings.auth_jwks_url, (why) =>
    log.warn({}, `Tokens cannot be checked, for want of the keys of ${issuer}: ${why}`),
  );

  /** RFC 6750, section 3, and RFC 9728, section 5.1. */
  function challenge(error?: string): string {
    const { origin, pathname } = new URL(resource());
    const metadata = `${origin}/.well-known/oauth-protected-resource${pathname}`;
    return `Bearer realm="mailroom", ${error ? `error="${error}", ` : ""}scope="${readScope} ${writeScope}", resource_metadata="${metadata}"`;
  }
  const invalid = (why: string): Refusal => ({
    status: 401,
    message: `This is neither a key nor a valid token: ${why}.`,
    challenge: challenge("invalid_token"),
  });
  const lacking = (scope: string): Refusal => ({
    status: 403,
    message: `This needs a token with the scope ${scope}.`,
    challenge: challenge("insufficient_scope"),
  });

  async function agentOf(value: unknown): Promise<string | undefined> {
    if (typeof value !== "string") return undefined;
    if (auth_agents ? !Object.hasOwn(auth_agents, value) : value === OWNER) return undefined;
    const agent = await findAgent(services.store.db, auth_agents?.[value]?.toLowerCase() ?? value);
    return agent?.removed_at === null ? agent.id : undefined;
  }

  async function visitorOf(claims: JWTPayload): Promise<Visitor | Refusal> {
    // RFC 9449, section 7.2: a token that is bound to a key must not pass as a bearer token.
    if (claims.cnf !== undefined) return invalid("it is bound to a key, and only bearer tokens are taken");
    // RFC 9068 says `scope`. Some issuers write `scp`, as a list or as text.
    const scopes = [claims.scope ?? claims.scp]
      .flat()
      .flatMap((text) => (typeof text === "string" ? text.split(" ") : []));
    const readOnly = !scopes.includes(writeScope);
    if (readOnly && !scopes.includes(readScope)) return lacking(`${readScope} or ${writeScope}`);
    const agentId = await agentOf(claims[claim]);
    if (!agentId) {
      const message = `The token's ${claim}, ${quote(claims[claim])}, is no agent here. The operator can add one, or map it in MAILROOM_AUTH_AGENTS.`;
      return { status: 403, message };
    }
    return {
      id: `token ${JSON.stringify([agentId, claims.sub, claims.client_id ?? claims.azp])}`,
      credential: { agentId, readOnly },
      askForMore: readOnly ? () => turnAway(lacking(writeScope)) : undefined,
    };
  }

  return {
    challenge,
    /** RFC 9728, section 2. */
    metadata: () => ({
      resource: resource(),
      resource_name: "Mailroom",
      authorization_servers: [issuer],
      scopes_supported: [readScope, writeScope],
      bearer_methods_supported: ["header"],
    }),
    identify: (token: string): Promise<Visitor | Refusal> =>
      jwtVerify(token, keys, {
        issuer,
        audience: settings.auth_audience || resource(),
        requiredClaims: ["exp"],
        clockTolerance: CLOCK_TOLERANCE_SECONDS,
        currentDate: new Date(services.clock.now()),
      }).then(
        ({ payload }) => visitorOf(payload),
        (error): Refusal =>
          error instanceof KeysUnavailable
            ? { status: 503, message: "The issuer's keys cannot be fetched just now. The log says why." }
            : invalid(messageOf(error).slice(0, 200)),
      ),
  };
}
