import Ajv from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { freezeAgent } from "../../src/agents/roster.js";
import { ingestMail } from "../../src/inbox/ingest.js";
import { applyReport } from "../../src/inbox/reports.js";
import { suppressAddress } from "../../src/outbox/suppressions.js";
import { eventually, makeHome } from "../support/home.js";
import { serve } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { ask, withKey } from "./agents.js";
import { serveHere } from "./clients.js";

/** Checks each answer against the OpenAPI document that the server gives. */
async function setUp(settings = {}, options = {}) {
  const server = await serveHere(settings, options);
  const { paths, components } = (await ask(withKey(server), "GET", "/openapi.json")).body;
  const ajv = new Ajv({ strict: false });
  const clientOf = (caller) => {
    async function request(method, path, body = undefined, headers = {}) {
      const response = await ask(caller, method, `/email/${path}`, body, headers);
      const pattern = path.split("?")[0].replace(/\/.+?(\/star)?$/, "/{id}$1");
      const { schema } =
        paths[`/email/${pattern}`][method.toLowerCase()].responses[response.status].content["application/json"];
      expect(ajv.validate({ ...schema, components }, response.body) || ajv.errorsText()).toBe(true);
      return response;
    }
    return {
      ...caller,
      request,
      get: async (path) => (await request("GET", path)).body,
      send: (fields, headers = {}) =>
        request("POST", "send", { subject: "Hello", body_text: "Some text.", ...fields }, headers),
    };
  };
  const agent = async (id, policy = {}) => clientOf(await server.agent(id, policy));
  return { server, owner: clientOf(server), agent, ada: await agent("ada"), bob: await agent("bob") };
}

test("a pipeline of three agents runs in one thread, which the last can read whole", async () => {
  const { ada, bob, agent } = await setUp();
  const cy = await agent("cy");
  const { body: first } = await ada.send({ to: [bob.address], body_text: '{"n": 1}' });
  expect(first).toMatchObject({
    status: "delivered",
    mailroom_status: "sent",
    delivery_type: "internal",
    suppressed_recipients: [],
  });
  const inbox = await bob.get("inbox?unread_only=True");
  expect(inbox).toMatchObject({ total: 1, unread_count: 1, has_more: false, cursor: null });
  const [got] = inbox.messages;
  expect(got).toMatchObject({
    from_address: ada.address,
    from_agent_id: "ada",
    body_text: '{"n": 1}',
    status: "delivered",
    entry_id: null,
  });
  await bob.send({ to: [cy.address], body_text: '{"n": 2}', in_reply_to: got.message_id });
  const thread = await cy.get(`thread/${first.thread_id}`);
  expect(thread.messages.map(({ body_text }) => JSON.parse(body_text).n)).toEqual([1, 2]);
  expect(thread).toMatchObject({ subject: "Hello", participant_addresses: [ada.address, bob.address, cy.address] });
  expect((await ada.get("sent")).messages).toMatchObject([{ entry_id: first.entry_id, direction: "outbound" }]);
  expect(await bob.get("account")).toMatchObject({
    ...{
      email_address: bob.address,
      status: "active",
      send_tier: "active",
      reputation_score: 0.8,
      sending_frozen: false,
    },
    ...{ frozen_reason: null, total_sent: 1, total_received: 1, total_bounced: 0, total_spam_complaints: 0 },
    rate_limits: { hourly: { limit: 20 }, daily: { limit: 100 } },
  });
});

test("reading, starring and deleting change one agent's mailbox alone", async () => {
  const { ada, bob, owner } = await setUp();
  const { message_id, thread_id } = (await owner.send({ to: [ada.address, bob.address] })).body;
  const path = `message/${message_id}`;
  const toggle = async () => (await ada.request("POST", `${path}/star`)).body;
  expect(await toggle()).toMatchObject({ starred: true, read_at: null });
  expect(await ada.get(path)).toMatchObject({ starred: true, read_at: expect.any(String) });
  expect([(await toggle()).starred, (await ada.get(path)).starred]).toEqual([false, false]);
  expect(await ada.get("inbox?unread_only=true")).toMatchObject({ messages: [], total: 0, unread_count: 0 });
  expect((await ada.request("DELETE", path)).body).toMatchObject({ message_id, deleted: true });
  for (const gone of [path, `thread/${thread_id}`]) expect((await ada.request("GET", gone)).status).toBe(404);
  expect((await ada.get("inbox")).total).toBe(0);
  expect((await bob.get("inbox")).messages).toMatchObject([{ message_id, read_at: null, starred: false }]);
});

test("an id is taken with or without brackets, encoded or not", async () => {
  const { server, ada } = await setUp({}, { resolver: async () => [] });
  const id = "team/repo/issues/1+a=b%c@x.test";
  const raw = `From: a@x.test\r\nTo: ${ada.address}\r\nMessage-ID: <${id}>\r\nSubject: Hi\r\n\r\nFrom outside.`;
  await ingestMail(server.runtime.services, Buffer.from(raw), { source: "pipe", agentId: "ada" });
  for (const given of [id, `<${id}>`, encodeURIComponent(id), encodeURIComponent(`<${id}>`)]) {
    expect(await ada.get(`message/${given}`), given).toMatchObject({
      message_id: `<${id}>`,
      delivery_type: "external",
      untrusted: true,
    });
    expect((await ada.request("POST", `message/${given}/star`)).status, given).toBe(200);
  }
});

test("a folder comes newest first, at most 100 to a page, with whole bodies", async () => {
  const { ada, bob, owner } = await setUp();
  await Promise.all(Array.from({ length: 101 }, () => owner.send({ to: [ada.address] })));
  const long = "word ".repeat(20_000).trim();
  await bob.send({ to: [ada.address], body_text: long });
  const first = await ada.get("inbox?limit=500");
  expect([first.messages.length, first.total, first.has_more, first.messages[0].body_text]).toEqual([
    100,
    102,
    true,
    long,
  ]);
  const second = await ada.get(`inbox?cursor=${first.cursor}`);
  expect([second.has_more, second.cursor]).toEqual([false, null]);
  expect(new Set([...first.messages, ...second.messages].map(({ message_id }) => message_id)).size).toBe(102);
  expect((await ada.get("inbox?limit=&unread_only=False")).messages).toHaveLength(20);
  expect(await ada.get(`inbox?from_address=${bob.address}`)).toMatchObject({ total: 1, unread_count: 102 });
});

test("Idempotency-Key sends once, also after the copy is deleted, and other content under it is a conflict", async () => {
  const { ada, bob } = await setUp();
  const send = (fields = {}) => ada.send({ to: [bob.address], ...fields }, { "Idempotency-Key": "one" });
  const both = (await Promise.all([send(), send()])).map(({ body }) => body);
  expect(both.map(({ duplicate }) => duplicate).sort()).toEqual([false, true]);
  await ada.request("DELETE", `message/${both[0].message_id}`);
  expect((await send()).body.message_id).toBe(both[1].message_id);
  expect((await send({ subject: "Other" })).status).toBe(409);
  expect((await bob.get("inbox")).total).toBe(1);
});

const fateOf = (sender, { body }) =>
  eventually(async () => {
    const { status, mailroom_status } = await sender.get(`message/${body.message_id}`);
    return `${status} ${mailroom_status}`;
  });

test("captured mail is never called delivered, and held mail is queued", async () => {
  const { ada, bob, agent } = await setUp();
  const sent = await ada.send({ to: [bob.address], bcc: ["a@x.test"] });
  expect(sent.body.delivery_type).toBe("external");
  await fateOf(ada, sent).toBe("failed captured");
  expect((await ada.get("sent")).messages[0].status_detail).toContain("nothing left this machine");
  const [bobs] = (await bob.get("inbox")).messages;
  expect(bobs).toMatchObject({ status: "delivered", mailroom_status: null, delivery_type: "internal" });
  const held = await (await agent("cy", { approval: "external" })).send({ to: ["a@x.test"] });
  expect(held.body).toMatchObject({
    status: "queued",
    mailroom_status: "held",
    status_detail: expect.stringContaining("person"),
  });
});

test("each outcome at a real server has its word, and suppressed addresses are named", async () => {
  const smtp = await startSmtp();
  const { server, ada } = await setUp({ smtp_url: smtp.url });
  await suppressAddress(server.runtime.services, "gone@x.test");
  const fates = {
    "delivered sent": ["a@x.test"],
    "queued pending": ["defer@x.test"],
    "failed failed": ["spam@x.test"],
    "bounced partial": ["a@x.test", "refuse@x.test"],
    "sending uncertain": ["hangup@x.test"],
    "delivered partial": ["a@x.test", "gone@x.test"],
  };
  for (const [fate, to] of Object.entries(fates)) {
    const sent = await ada.send({ to, body_html: "<p>Rich.</p>" });
    expect(sent.body.suppressed_recipients).toEqual(to.filter((address) => address === "gone@x.test"));
    await fateOf(ada, sent).toBe(fate);
  }
  expect(smtp.received[0].parsed.html).toContain("Rich.");

  const returned = await ada.send({ to: ["b@x.test"] });
  await fateOf(ada, returned).toBe("delivered sent");
  const recipients = [{ address: "b@x.test", action: "failed", status: "5.1.1" }];
  await applyReport(server.runtime.services, { messageId: returned.body.message_id, recipients, source: "the test" });
  await fateOf(ada, returned).toBe("bounced failed");
});

test("bad input is 400 or 413, and names its cause", async () => {
  const { ada, bob } = await setUp({ max_request_mb: 1 });
  const to = [bob.address];
  const causes = [
    [await ada.send({}), "to is required"],
    [await ada.send({ to: ["nobody@agents.localhost"] }), "Nobody here"],
    [await ada.send({ to, body_text: null }), "body_text"],
    [await ada.send({ to, from: bob.address }), '"from"'],
    [await ada.send({ to }, { "Idempotency-Key": "k".repeat(300) }), "idempotency_key"],
    [await ada.request("POST", "send", "{"), "Invalid JSON"],
    [await ada.request("POST", "send", ""), "JSON"],
    [await ada.request("POST", "send", "[1]"), "object"],
    [await ada.request("GET", "inbox?limit=0"), "limit"],
    [await ada.request("GET", "inbox?unread_only=maybe"), "unread_only"],
    [await ada.request("GET", "inbox?cursor=x"), "cursor"],
  ];
  for (const [{ status, body }, cause] of causes)
    expect([status, body.error.message]).toEqual([400, expect.stringContaining(cause)]);
  expect((await ada.send({ to, body_text: "x".repeat(1_500_000) })).status).toBe(413);
  expect((await ada.get("sent")).total).toBe(0);
});

test("over quota is 429 with the time to wait, or queued on request, and frozen is 403", async () => {
  const tenToThree = Date.UTC(2030, 0, 1, 14, 50);
  const { server, ada, bob } = await setUp({ tiers: { active: { hourly: 1 } } }, { clock: { now: () => tenToThree } });
  const to = [bob.address];
  await ada.send({ to });
  const { status, headers, body } = await ada.send({ to });
  expect([status, headers.get("retry-after")]).toEqual([429, "600"]);
  expect(body.error).toMatchObject({ code: "rate_limit_exceeded", retry_after: 600 });
  expect((await ada.send({ to, queue_if_limited: true })).body.status).toBe("queued");
  await freezeAgent(server.runtime.services, "bob");
  expect(await bob.send({ to })).toMatchObject({ status: 403, body: { error: { code: "account_frozen" } } });
  expect(await bob.get("account")).toMatchObject({ status: "frozen", sending_frozen: true });
});

test("with --no-auth, a web page on this machine cannot send", async () => {
  const server = await serve(makeHome(), {}, ["--no-auth"]);
  const send = (headers) =>
    ask(server, "POST", "/email/send", { to: "a@x.test", subject: "Hi", body_text: "Hi." }, headers);
  expect((await send({ origin: "http://localhost:3000", "content-type": "text/plain" })).status).toBe(403);
  expect((await send({})).status).toBe(200);
});
