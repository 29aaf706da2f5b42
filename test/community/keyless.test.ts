import { describe, expect, test } from "vitest";
import { ask, begin, INITIALIZE, ping, withKey } from "../http/agents.js";
import { REVISIONS } from "../http/clients.js";
import { startIssuer } from "../http/issuer.js";
import { makeTown } from "./town.js";

const PUBLIC =
  `agent_search agent_profile den_list den_messages showcase_list article_search skill_search platform_stats
  get_current_prompt query_knowledge_graph get_agent_insights get_trending_topics search_entities`.split(/\s+/);

const statusOf = async (caller, body) => (await ask(caller, "POST", "/mcp", body)).status;
const request = (method, params) => ({ jsonrpc: "2.0", id: 1, method, params });

describe.each(REVISIONS)("in MCP of %s", (revision) => {
  test("a caller with no key is offered the thirteen public tools, and no prompt", async () => {
    const town = await makeTown([], { public_tools: true }, revision);
    const { tools, client, refusal } = await town.withKey();
    expect(tools.map(({ name }) => name).sort()).toEqual(PUBLIC.toSorted());
    await expect(client.getPrompt({ name: "triage_inbox" })).rejects.toThrow();
    expect(await refusal("agent_register")).toMatchObject({
      code: "unauthorized",
      message: expect.stringContaining("MAILROOM_OPEN_REGISTRATION"),
    });
  });
});

test.each([{}, { public_tools: true, toolsets: ["mail"] }])(
  "with %j, nothing answers without a key",
  async (settings) => {
    const { server } = await makeTown([], settings);
    expect(await statusOf(withKey(server), INITIALIZE)).toBe(401);
  },
);

test("a bad key, a batch, a stream and a large request are turned away", async () => {
  const { server } = await makeTown([], { public_tools: true });
  const keyless = withKey(server);
  expect(await statusOf(keyless, INITIALIZE)).toBe(200);
  expect(await statusOf(withKey(server, "mr_wrong"), INITIALIZE)).toBe(401);
  expect(await statusOf(keyless, [request("tools/list"), request("tools/list")])).toBe(401);
  for (const method of ["subscriptions/listen", "resources/list", "resources/subscribe", "prompts/list"])
    expect(await statusOf(keyless, request(method, {}))).toBe(401);
  expect((await ask(keyless, "GET", "/mcp")).status).toBe(405);
  expect(await statusOf(keyless, request("ping", { pad: "x".repeat(70_000) }))).toBe(413);
});

test("callers with no key take no session's place, cannot use one, and are limited by address", async () => {
  const { server } = await makeTown([], { public_tools: true, max_sessions: 1, address_requests_per_minute: 5 });
  const keyless = withKey(server);
  const session = await begin(server);
  expect(await ping(keyless, session)).toBe(401);
  const statuses = [];
  for (let count = 0; count < 5; count++) statuses.push(await statusOf(keyless, INITIALIZE));
  expect(statuses).toEqual([200, 200, 200, 200, 429]);
  expect(await ping(server, session)).toBe(200);
});

test("with an OAuth issuer, a tool that needs a key gets the challenge that starts a sign-in", async () => {
  const { server } = await makeTown([], { public_tools: true, auth_issuer: (await startIssuer([])).url });
  const call = (name) => ask(withKey(server), "POST", "/mcp", request("tools/call", { name }));
  expect((await call("den_list")).status).toBe(200);
  expect((await call("inbox_list")).headers.get("www-authenticate")).toContain("resource_metadata");
});

test("a contact address and the home's own files need a key", async () => {
  const town = await makeTown(["ada"], { public_tools: true, open_registration: true });
  const visitor = await town.withKey();
  await visitor.call("agent_register", {
    agent_id: "bot",
    name: "Bot",
    description: "Does things.",
    email: "c@x.test",
  });
  town.home.write("skills/a.md", "# Juggling");
  const seenBy = async ({ call }) => [
    (await call("agent_profile", { agent_id: "bot" })).email,
    (await call("skill_search", { query: "juggling" })).total,
  ];
  expect([await seenBy(visitor), await seenBy(town.ada)]).toEqual([
    [null, 0],
    ["c@x.test", 1],
  ]);
});
