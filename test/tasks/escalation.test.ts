// Errors and missed deadlines on their way up a chain.
import { expect, onTestFinished, test, vi } from "vitest";
import { addKey, freezeAgent, removeAgent, revokeAgentKey, unfreezeAgent } from "../../src/agents/roster.js";
import { hasOrders } from "../../src/store/tasks.js";
import { watchTasks } from "../../src/tasks/watch.js";
import { withKey } from "../http/agents.js";
import { eventually, makeHome, open } from "../support/home.js";
import { overStdio, run } from "../support/processes.js";
import { at } from "../support/team.js";
import { makeCrew, PERSON, toolsOf } from "./crew.js";

const CHAIN = { task_id: "t", escalate_to: [at("lead"), at("head"), PERSON], escalate_after_seconds: 600 };
const crew = (settings) => makeCrew(["boss", "ann", "lead", "head"], settings);
const levels = async (boss) => (await boss.task("t")).escalations.map(({ level }) => level);

test("an error climbs one level at a time, and ends at the person", async () => {
  const { boss, ann, lead, head, smtp, skip } = await crew();
  await boss.delegate([ann.address], { ...CHAIN, title: "Sheep" });
  await ann.report("t", "error", "The gate is open.");
  await eventually(lead.subjects).toEqual(["ESCALATION:t [L1] Sheep"]);
  await skip(500);
  expect(await head.subjects()).toEqual([]);
  // However long nothing ran, each level gets its time.
  await skip(5000);
  expect(await levels(boss)).toEqual([1, 2]);
  await skip(601);
  await eventually(smtp.subjects).toEqual(["ESCALATION:t [L3] Sheep"]);
  expect(smtp.received[0]).toMatchObject({
    from: boss.address,
    parsed: { text: expect.stringContaining("gate is open") },
  });
  await skip(5000);
  expect(await levels(boss)).toEqual([1, 2, 3]);
});

test.each([
  ["task_report", ({ lead }) => lead.report("t", "ack")],
  ["a plain ACK", ({ lead, boss }) => lead.send([boss.address], "ACK:t")],
  ["a reply", ({ lead }, message_id) => lead.call("email_reply", { message_id, body: "Mine." })],
  ["a late result", ({ ann }) => ann.report("t", "result")],
  ["a cancellation", ({ boss }) => boss.call("task_cancel", { task_id: "t" })],
])("%s stops the climb", async (_name, act) => {
  const team = await crew();
  await team.boss.delegate([team.ann.address], { ...CHAIN, deadline_seconds: 100 });
  await team.skip(101);
  await act(team, (await team.lead.call("email_wait")).messages[0].message_id);
  await team.skip(601);
  expect(await levels(team.boss)).toEqual([1]);
});

test("only someone it has reached can acknowledge, and a person does so by replying", async () => {
  const { boss, ann, head, skip, smtp, receive } = await crew();
  await boss.delegate([ann.address], { ...CHAIN, escalate_to: [PERSON, head.address, "last@x.test"] });
  await ann.report("t", "error");
  await eventually(smtp.subjects).toHaveLength(1);
  const { subject, messageId } = smtp.received[0].parsed;
  const reply = { from: PERSON, subject: `Re: ${subject}`, inReplyTo: messageId };
  for (const agent of [ann, head]) await agent.send([boss.address], "ACK:t");
  await receive({ from: PERSON, subject: "ACK:t" });
  await receive({ ...reply, headers: { "Auto-Submitted": "auto-replied" } });
  await skip(601);
  expect(await levels(boss)).toEqual([1, 2]);
  await receive(reply);
  await skip(601);
  expect((await boss.task("t")).escalations.map(({ acknowledged_at }) => acknowledged_at)).toEqual([
    expect.any(String),
    null,
  ]);
});

test("an acknowledged error does not hide a missed deadline, which is one mail for all who are late", async () => {
  const { boss, ann, lead, head, skip, settle } = await crew();
  await boss.delegate([ann.address, head.address, "bot@far.test"], { ...CHAIN, deadline_seconds: 100 });
  await ann.report("t", "error");
  await settle();
  await lead.report("t", "ack");
  await skip(101);
  const { escalations, assignees } = await boss.task("t");
  expect(escalations).toMatchObject([{ cause: ann.address }, { cause: "deadline", acknowledged_at: null }]);
  expect(assignees.map(({ overdue }) => overdue)).toEqual([false, true, true]);
});

test("a task that cannot be delivered is escalated, past a level that is gone", async () => {
  const { boss, head, services, skip } = await crew({ dispatch: "manual" });
  await boss.delegate(["refuse@x.test"], CHAIN);
  await removeAgent(services, "lead", "the test");
  await boss.call("email_flush");
  await skip(61);
  await boss.call("email_flush");
  expect(await boss.states("t")).toEqual(["undeliverable"]);
  expect((await head.call("email_wait")).messages[0].body_text).toMatch(/level 2 of 3.*No such user/s);
});

test("over quota a step waits for room, and its time starts when it leaves", async () => {
  const { boss, ann, lead, skip, settle } = await crew({ tiers: { active: { hourly: 1 } } });
  await boss.delegate([ann.address], CHAIN);
  await ann.report("t", "error");
  await settle();
  await skip(1800);
  expect((await boss.task("t")).escalations).toMatchObject([{ level: 1, status: "pending" }]);
  await skip(1801);
  await eventually(lead.subjects).toHaveLength(1);
  expect(await levels(boss)).toEqual([1]);
});

test("a frozen delegator's step is told of, and goes once it is unfrozen", async () => {
  const { boss, ann, services, skip, settle } = await crew();
  await boss.delegate([ann.address], CHAIN);
  await freezeAgent(services, "boss", "Too loud.");
  await ann.report("t", "error");
  await settle();
  expect(await boss.task("t")).toMatchObject({ escalations: [], warnings: [expect.stringContaining("frozen")] });
  await unfreezeAgent(services, "boss");
  await skip(61);
  expect(await boss.task("t")).toMatchObject({ escalations: [{ level: 1 }], warnings: [] });
});

test("the guards of the delegating key hold, also after it is revoked", async () => {
  const { boss, ann, server, services, settle } = await crew();
  const key = await addKey(services, "boss", { approval: "external" });
  await (await toolsOf(withKey(server, key.api_key))).delegate([ann.address], { task_id: "t", escalate_to: [PERSON] });
  await revokeAgentKey(services, "boss", key.key_id);
  await ann.report("t", "error");
  await settle();
  expect((await boss.task("t")).escalations).toMatchObject([{ to: PERSON, status: "held" }]);
});

test("racing processes and restarts send each step once, and flush alone is enough", async () => {
  const home = makeHome();
  const library = await open(home);
  for (const id of ["boss", "ann", "lead"]) await library.addAgent(id);
  await library.close();
  const as = (id) => overStdio(home, { toolsets: "tasks" }, { args: ["--agent", id] });
  const boss = await as("boss");
  const ids = ["a", "b", "c", "d", "e"];
  const terms = { escalate_to: ["lead@agents.localhost", PERSON], escalate_after_seconds: 0.2, deadline_seconds: 2 };
  for (const task_id of ids)
    await boss.call("task_delegate", { to: ["ann@agents.localhost"], description: "Go", task_id, ...terms });
  await boss.client.close();

  const flushes = () => Promise.all([1, 2, 3].map(() => run(home, ["flush"])));
  await eventually(() => flushes().then(() => home.files("captured").length), 50_000).toBeGreaterThanOrEqual(5);
  expect((await flushes()).map(({ code }) => code)).toEqual([0, 0, 0]);
  const subjectsOf = (mails) => mails.map(({ subject }) => subject).sort();
  expect(subjectsOf(await home.captured())).toEqual(ids.map((id) => `ESCALATION:${id} [L2]`));
  const { messages } = await (await as("lead")).call("inbox_list");
  expect(subjectsOf(messages)).toEqual(ids.map((id) => `ESCALATION:${id} [L1]`));
});

test("a finished task leaves no order, and with none the watcher makes one query and sets no timer", async () => {
  const { boss, ann, services, settle } = await crew();
  await boss.delegate([ann.address], CHAIN);
  expect(await hasOrders(services.store.db)).toBe(true);
  await ann.report("t", "result");
  await settle();
  expect(await hasOrders(services.store.db)).toBe(false);

  let queries = 0;
  const counter = { transformQuery: ({ node }) => ++queries && node, transformResult: ({ result }) => result };
  const store = { ...services.store, db: services.store.db.withPlugin(counter), changes: { listen: () => () => {} } };
  const watch = watchTasks({ ...services, store });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  watch.start();
  await vi.advanceTimersByTimeAsync(3_600_000);
  expect(queries).toBe(1);
  await watch.stop();
});
