import { ClientCredentialsProvider } from "@modelcontextprotocol/sdk/client/auth-extensions.js";
import { decodeJwt, generateKeyPair, UnsecuredJWT } from "jose";
import { expect, test } from "vitest";
import { removeAgent } from "../../src/agents/roster.js";
import { eventually, makeHome, movableClock, note } from "../support/home.js";
import { run, serve } from "../support/processes.js";
import { addAgent, ask, begin, INITIALIZE, ping, withKey } from "./agents.js";
import { connect, REVISIONS, serveHere } from "./clients.js";
import { SCOPES, startIssuer } from "./issuer.js";

const bearing = ({ url }, token) => ({ url, headers: { Authorization: `Bearer ${token}` } });
const knock = (caller) => ask(caller, "POST", "/mcp", INITIALIZE);
const whoIs = async (caller) => (await (await connect("2025", caller)).call("account_get")).agent_id;

async function setUp(settings = {}, options = {}) {
  const issuer = await startIssuer(["ada", "bob", "owner", "nobody", "constructor"]);
  const server = await serveHere({ auth_issuer: issuer.url, ...settings }, options);
  const [ada] = [await server.agent("ada"), await server.agent("bob")];
  const as = async (client, scope = SCOPES) => bearing(server, await issuer.token(client, server.url, scope));
  return { issuer, server, ada, as };
}

test("an MCP client that knows only the URL and its own secret finds the issuer, and sends as its agent", async () => {
  const [home, issuer] = [makeHome(), await startIssuer(["ada"])];
  await addAgent(home, "ada");
  const server = withKey(await serve(home, { auth_issuer: issuer.url }));
  const authProvider = new ClientCredentialsProvider({
    clientId: "ada",
    clientSecret: "secret",
    scope: SCOPES,
    expectedIssuer: issuer.url,
  });
  const { call } = await connect("2025", server, { authProvider });
  expect((await call("email_enqueue", note({ wait_seconds: 30 }))).status).toBe("captured");
  expect((await home.captured())[0].from.address).toBe("ada@agents.localhost");
});

test("the challenge leads to the metadata, at the public URL, and keys still work", async () => {
  const { issuer, server, ada } = await setUp({ auth_resource: "https://mail.test/mcp" });
  const { status, headers } = await knock(withKey(server));
  expect([status, headers.get("www-authenticate")]).toEqual([
    401,
    `Bearer realm="mailroom", scope="${SCOPES}", resource_metadata="https://mail.test/.well-known/oauth-protected-resource/mcp"`,
  ]);
  for (const end of ["", "/mcp"]) {
    expect((await ask(withKey(server), "GET", `/.well-known/oauth-protected-resource${end}`)).body).toMatchObject({
      resource: "https://mail.test/mcp",
      authorization_servers: [issuer.url],
      scopes_supported: SCOPES.split(" "),
    });
  }
  expect([await whoIs(ada), await whoIs(bearing(server, "the-owner-key"))]).toEqual(["ada", "owner"]);
  expect(await whoIs(bearing(server, await issuer.token("bob", "https://mail.test/mcp")))).toBe("bob");
});

test("a token must be signed by the issuer, for this server, and in date", async () => {
  const clock = movableClock();
  const { issuer, server } = await setUp({}, { clock });
  const good = await issuer.token("ada", server.url);
  const claims = decodeJwt(good);
  for (const token of [
    good,
    await issuer.sign(claims),
    await issuer.sign({ ...claims, scope: undefined, scp: ["mail:read"] }),
  ])
    expect((await knock(bearing(server, token))).status).toBe(200);
  const bad = {
    audience: await issuer.token("ada", "https://other.test/mcp"),
    issuer: await issuer.sign({ ...claims, iss: "https://other.test" }),
    endless: await issuer.sign({ ...claims, exp: undefined }),
    bound: await issuer.sign({ ...claims, cnf: { jkt: "thumbprint" } }),
    signature: await issuer.sign(claims, (await generateKeyPair("RS256")).privateKey),
    unsigned: new UnsecuredJWT(claims).encode(),
    opaque: "not-a-jwt",
  };
  for (const [fault, token] of Object.entries(bad)) {
    const { status, headers } = await knock(bearing(server, token));
    expect([status, headers.get("www-authenticate")], fault).toEqual([
      401,
      expect.stringContaining('error="invalid_token"'),
    ]);
  }
  expect((await ask(bearing(server, good), "GET", "/email/inbox")).status).toBe(401);
  clock.skip(700);
  expect((await knock(bearing(server, good))).body.error.message).toContain("exp");
});

test.each(REVISIONS)("in %s the read scope reads, and a client that gets more may then send", async (revision) => {
  const { as } = await setUp();
  const caller = await as("ada", "mail:read");
  const { call } = await connect(revision, caller);
  expect((await call("account_get")).policy.read_only).toBe(true);
  await expect(call("email_enqueue", note())).rejects.toThrow(/scope.*mail:write/);
  caller.headers = (await as("ada")).headers;
  await call("email_enqueue", note());
  expect((await call("outbox_list")).entries).toHaveLength(1);
});

test("too little scope is 403 insufficient_scope", async () => {
  const { as } = await setUp();
  const send = { jsonrpc: "2.0", id: 2, method: "tools/call", params: { name: "email_enqueue", arguments: note() } };
  for (const { status, headers } of [
    await knock(await as("ada", "other")),
    await ask(await as("ada", "mail:read"), "POST", "/mcp", send),
  ])
    expect([status, headers.get("www-authenticate")]).toEqual([
      403,
      expect.stringMatching(/"insufficient_scope".*mail:write.*resource_metadata/),
    ]);
});

test("a session outlives its token, and serves no other client, lesser token or removed agent", async () => {
  const { server, ada, as } = await setUp();
  const id = await begin(await as("ada"));
  const callers = [await as("ada"), await as("ada", "mail:read"), await as("bob"), ada];
  expect(await Promise.all(callers.map((caller) => ping(caller, id)))).toEqual([200, 404, 404, 404]);
  await removeAgent(server.runtime.services, "ada", "the test");
  expect(await ping(callers[0], id)).toBe(403);
});

test("a token is the owner only where the operator maps it so, and a map lets in nobody else", async () => {
  const plain = await setUp();
  for (const client of ["owner", "nobody"]) expect((await knock(await plain.as(client))).status).toBe(403);
  const { as } = await setUp({ auth_agent_claim: "client_id", auth_agents: { nobody: "ada", bob: "owner" } });
  expect([await whoIs(await as("nobody")), await whoIs(await as("bob"))]).toEqual(["ada", "owner"]);
  for (const client of ["ada", "owner", "constructor"]) expect((await knock(await as(client))).status).toBe(403);
});

test("while the issuer is down a token gets 503, keys work, and it mends by itself", async () => {
  const { issuer, ada, as } = await setUp();
  const caller = await as("ada");
  issuer.state.down = true;
  expect([(await knock(caller)).status, (await knock(ada)).status]).toEqual([503, 200]);
  issuer.state.down = false;
  await eventually(async () => (await knock(caller)).status).toBe(200);
});

test("an issuer that is reached in the clear is refused at the start", async () => {
  const { code, stderr } = await run(makeHome(), ["serve", "--port", "0"], { auth_issuer: "http://login.test" });
  expect([code, stderr]).toEqual([2, expect.stringMatching(/MAILROOM_AUTH_ISSUER.*https/)]);
});
