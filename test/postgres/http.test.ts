import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ElicitRequestSchema, ResourceUpdatedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import fs from "fs-extra";
import { expect, onTestFinished, test } from "vitest";
import { serveConsole, signIn, visitor } from "../console/visitor.js";
import { addAgent, ask, begin, ping, withKey } from "../http/agents.js";
import { gate } from "../support/gate.js";
import { eventually, note } from "../support/home.js";
import { serve } from "../support/processes.js";
import { makeNodes } from "./rig.js";

async function serveNodes(count, settings = {}) {
  const homes = makeNodes(count);
  return { homes, nodes: await Promise.all(homes.map((home) => serve(home, settings))) };
}

/** A client with the first node's key. `choose` gives the node for each request, from its method and its message. */
async function throughBalancer(nodes, choose, capabilities = {}) {
  const listening = gate();
  const balance = async (_url, init) => {
    const response = await fetch(nodes[choose(init.method, JSON.parse(init.body ?? "{}"))].url, init);
    if (init.method === "GET") listening.open();
    return response;
  };
  const client = new Client({ name: "balanced", version: "1" }, { capabilities });
  const options = { fetch: balance, requestInit: { headers: nodes[0].headers } };
  await client.connect(new StreamableHTTPClientTransport(new URL(nodes[0].url), options));
  onTestFinished(() => client.close());
  await listening.opened;
  const call = async (name, args = {}) => (await client.callTool({ name, arguments: args })).structuredContent;
  return { client, call };
}

test("a session goes on at any node, also when the one that began it is dead", async () => {
  const { nodes } = await serveNodes(3);
  let [turn, first] = [0, 0];
  const { call } = await throughBalancer(nodes, () => first + (turn++ % (3 - first)));
  const entries = await Promise.all([1, 2, 3, 4, 5, 6].map((n) => call("email_enqueue", note({ subject: `${n}` }))));
  nodes[0].child.kill("SIGKILL");
  first = 1;
  for (const _ of [1, 2])
    expect((await call("outbox_list")).entries.map(({ id }) => id).sort()).toEqual(entries.map(({ id }) => id).sort());
});

test("on every node a session is its own key's alone, and ends when it is deleted", async () => {
  const { homes, nodes } = await serveNodes(2);
  const [ada, bob] = [(await addAgent(homes[0], "ada")).api_key, (await addAgent(homes[1], "bob")).api_key];
  const id = await begin(withKey(nodes[0], ada));
  const pings = (key, session = id) => Promise.all(nodes.map((node) => ping(withKey(node, key), session)));
  expect([await pings(bob), await pings(ada), await pings(bob), await pings(ada, "made-up")]).toEqual([
    [404, 404],
    [200, 200],
    [404, 404],
    [404, 404],
  ]);
  expect((await ask(withKey(nodes[1], ada), "DELETE", "/mcp", undefined, { "mcp-session-id": id })).status).toBe(200);
  expect(await pings(ada)).toEqual([404, 404]);
});

test("updates come on a stream at one node for a subscription made at another", async () => {
  const { nodes } = await serveNodes(3);
  const choose = (method, message) => (method === "GET" ? 0 : message.method === "tools/call" ? 2 : 1);
  const { client, call } = await throughBalancer(nodes, choose);
  const updates = [];
  client.setNotificationHandler(ResourceUpdatedNotificationSchema, ({ params }) => void updates.push(params.uri));
  await client.subscribeResource({ uri: "mailroom://outbox" });
  await eventually(() => call("email_enqueue", note()).then(() => updates[0])).toBe("mailroom://outbox");
});

test("a person's answer reaches its own question, whichever node it comes in at", async () => {
  const { nodes } = await serveNodes(2, { approval: "external", approval_elicitation: "all" });
  // Each answer lands on the node that asked the other question.
  const choose = (_method, { params, result }) =>
    Number(params?.arguments?.subject === "Bad" || result?.content?.approve === true);
  const { client, call } = await throughBalancer(nodes, choose, { elicitation: { form: {} } });
  const [bothAsked, questions] = [gate(), []];
  client.setRequestHandler(ElicitRequestSchema, async ({ params }) => {
    if (questions.push(params.message) === 2) bothAsked.open();
    await bothAsked.opened;
    return { action: "accept", content: { approve: params.message.includes("Good") } };
  });
  const entries = await Promise.all(
    ["Good", "Bad"].map((subject) => call("email_enqueue", note({ subject, wait_seconds: 20 }))),
  );
  expect(entries.map(({ status }) => status)).toEqual(["captured", "cancelled"]);
});

test("the key that a node made opens the others until it is replaced, and never one with a key of its own", async () => {
  const [first, second, third] = makeNodes(3);
  const [maker, other, strict] = await Promise.all([
    serve(first),
    serve(second),
    serve(third, { api_key: "a-key-of-its-own" }),
  ]);
  const status = async (node, { headers }) => (await ask({ url: node.url, headers }, "GET", "/metrics")).status;
  expect([await status(other, maker), await status(strict, maker), await status(other, strict)]).toEqual([
    200, 401, 401,
  ]);
  maker.child.kill("SIGTERM");
  await maker.exited;
  fs.removeSync(first.path("data/api-key"));
  const again = await serve(first);
  expect([await status(other, maker), await status(other, again)]).toEqual([401, 200]);
});

test("a link to the console from one node signs in at another, once", async () => {
  const [first, second] = await Promise.all(makeNodes(2).map((home) => serveConsole(home)));
  const token = await first.newToken();
  const { cookie } = await signIn(second.origin, token);
  expect((await visitor(first.origin, { cookie }).get("/queue")).status).toBe(200);
  expect((await visitor(first.origin).post("/sign-in", { token })).ok).toBe(false);
});
