import { expect, test } from "vitest";
import { eventually, makeHome, note } from "../support/home.js";
import { serve } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { addAgent, ask, withKey } from "./agents.js";
import { connect, REVISIONS, serveHere } from "./clients.js";

const NEW = "2026-07-28";

test("a client pinned to 2026-07-28 and a 2025 client both do the main job on one URL", async () => {
  const [home, smtp] = [makeHome(), await startSmtp()];
  const agents = [await addAgent(home, "old"), await addAgent(home, "new")];
  const server = await serve(home, { smtp_url: smtp.url });
  const [old, pinned] = await Promise.all(
    REVISIONS.map((name, index) => connect(name, withKey(server, agents[index].api_key))),
  );
  expect(pinned.client.getNegotiatedProtocolVersion()).toBe(NEW);
  expect(pinned.client.getInstructions()).toBe(old.client.getInstructions());
  for (const [list, key] of Object.entries({
    listTools: "tools",
    listPrompts: "prompts",
    listResources: "resources",
    listResourceTemplates: "resourceTemplates",
  }))
    expect((await pinned.client[list]())[key]).toEqual((await old.client[list]())[key]);
  expect((await pinned.client.getPrompt({ name: "triage_inbox" })).messages[0].content.text).toContain("inbox_list");

  for (const [index, { call }] of [old, pinned].entries()) {
    const { id } = await call("email_enqueue", note({ subject: REVISIONS[index], wait_seconds: 30 }));
    // It has gone already, and the flush still tells of it, once.
    expect((await call("email_flush")).entries).toMatchObject([{ id, status: "sent" }]);
    expect((await call("email_flush")).entries).toEqual([]);
    await expect(call("email_enqueue", note({ attachment: [] }))).rejects.toThrow(/invalid_argument.*attachments/);
  }
  expect(smtp.subjects()).toEqual(REVISIONS);

  const { thread_id } = await old.call("email_enqueue", note({ to: [agents[1].address] }));
  const answer = old.call("email_wait", { thread_id });
  const [{ message_id }] = (await pinned.call("email_wait")).messages;
  await pinned.call("email_reply", { message_id, body: "Got it." });
  expect((await answer).messages[0].body_text).toContain("Got it.");
});

test("a flush reports progress, and its results may be cached by nobody else", async () => {
  const { client, call } = await connect(NEW, await serveHere({ dispatch: "manual" }));
  for (const subject of ["One", "Two"]) await call("email_enqueue", note({ subject }));
  const seen = [];
  await client.callTool({ name: "email_flush", arguments: {} }, { onprogress: (step) => seen.push(step) });
  expect(seen.at(-1)).toMatchObject({ progress: 2, total: 2 });
  expect(await client.readResource({ uri: "mailroom://outbox" })).toMatchObject({ cacheScope: "private", ttlMs: 0 });
  await expect(client.readResource({ uri: "mailroom://nothing" })).rejects.toMatchObject({ code: -32602 });
});

async function watchInbox(agent) {
  const { client, call } = await connect(NEW, agent);
  const updates = [];
  client.setNotificationHandler("notifications/resources/updated", ({ params }) => void updates.push(params.uri));
  return { call, updates, subscription: await client.listen({ resourceSubscriptions: ["mailroom://inbox"] }) };
}

test("a listener hears of changes to its own inbox alone", async () => {
  const server = await serveHere();
  const [ada, bob] = [await server.agent("ada"), await server.agent("bob")];
  const [adas, bobs] = [await watchInbox(ada), await watchInbox(bob)];
  await bobs.call("email_enqueue", note({ to: [ada.address] }));
  await eventually(() => adas.updates).toEqual(["mailroom://inbox"]);
  await adas.call("email_enqueue", note({ to: [bob.address] }));
  await eventually(() => bobs.updates).toEqual(["mailroom://inbox"]);
  expect(adas.updates).toHaveLength(1);
});

test("streams are bounded, and an agent's new one ends only its own oldest", async () => {
  const server = await serveHere({ max_sessions: 3 });
  const [ada, bob] = [await server.agent("ada"), await server.agent("bob")];
  const [adas, first, second] = [await watchInbox(ada), await watchInbox(bob), await watchInbox(bob)];
  await watchInbox(bob);
  expect(await first.subscription.closed).toBe("graceful");
  await second.call("email_enqueue", note({ to: [ada.address, bob.address] }));
  await eventually(() => [adas.updates.length, second.updates.length]).toEqual([1, 1]);
});

test("a 2025 request with no session is told to begin one", async () => {
  const { status, body } = await ask(await serveHere(), "POST", "/mcp", { jsonrpc: "2.0", id: 7, method: "ping" });
  expect([status, body.id, body.error.message]).toEqual([400, 7, expect.stringContaining("initialize")]);
});
