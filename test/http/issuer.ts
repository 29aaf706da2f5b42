// A real OAuth authorization server on loopback. Each client's id is its `sub`, and its secret is "secret".
import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import Provider from "oidc-provider";
import { onTestFinished } from "vitest";

export const SCOPES = "mail:read mail:write";

export async function startIssuer(clientIds) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const provider = new Provider(url, {
    jwks: { keys: [{ ...(await exportJWK(privateKey)), kid: "one" }] },
    clients: clientIds.map((client_id) => ({
      client_id,
      client_secret: "secret",
      grant_types: ["client_credentials"],
      redirect_uris: [],
      response_types: [],
    })),
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_context, audience) => ({
          audience,
          scope: `${SCOPES} other`,
          accessTokenFormat: "jwt",
        }),
      },
    },
  });
  const state = { down: false };
  const handle = provider.callback();
  server.on("request", (request, response) => {
    return state.down ? response.writeHead(502).end() : handle(request, response);
  });
  return {
    url,
    state,
    async token(clientId, resource, scope = SCOPES) {
      const response = await fetch(`${url}/token`, {
        method: "POST",
        headers: { authorization: `Basic ${btoa(`${clientId}:secret`)}` },
        body: new URLSearchParams({ grant_type: "client_credentials", resource, scope }),
      });
      return (await response.json()).access_token;
    },
    /** For claims that this server would not issue. */
    sign: (claims, key = privateKey) => new SignJWT(claims).setProtectedHeader({ alg: "RS256", kid: "one" }).sign(key),
  };
}
