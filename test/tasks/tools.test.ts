// Tasks among the agents of one home.
import { sql } from "kysely";
import { expect, test } from "vitest";
import { addList } from "../../src/agents/lists.js";
import { mailMentioning } from "../../src/store/tasks.js";
import { makeHome, onPostgres } from "../support/home.js";
import { overStdio } from "../support/processes.js";
import { at } from "../support/team.js";
import { makeCrew, PERSON } from "./crew.js";

const ROOMY = { tiers: { active: { hourly: 500, daily: 500 } } };

test("the tools are opt-in, have plain schemas and match their snapshots", async () => {
  const tasksAmong = ({ tools }) => tools.filter(({ name }) => name.startsWith("task_"));
  expect(tasksAmong(await overStdio(makeHome()))).toEqual([]);
  const tools = tasksAmong(await overStdio(makeHome(), { toolsets: "tasks" }));
  expect(tools).toHaveLength(5);
  for (const tool of tools) {
    expect(JSON.stringify(tool)).not.toMatch(/"(\$ref|\$defs|oneOf|anyOf|allOf|propertyNames|pattern)"/);
    await expect(`${JSON.stringify(tool, null, 2)}\n`).toMatchFileSnapshot(`__snapshots__/${tool.name}.json`);
  }
});

test("each assignee has a state of its own, which only moves forward", async () => {
  const { boss, ann, bob } = await makeCrew(["boss", "ann", "bob"]);
  const { task_id } = await boss.delegate([ann.address, "BOB+x@team.test"], { title: "Sheep" });
  expect(await ann.task(task_id)).toMatchObject({ role: "received", title: "Sheep", text: "Count them." });
  await ann.report(task_id, "ack");
  expect(await boss.states(task_id)).toEqual(["acknowledged", "assigned"]);
  await ann.report(task_id, "status");
  await ann.report(task_id, "ack");
  await bob.report(task_id, "error");
  expect(await boss.states(task_id)).toEqual(["working", "failed"]);
  expect(await bob.states(task_id)).toEqual(["failed"]);

  await bob.report(task_id, "result", "12");
  await bob.send([boss.address], `RESULT:${task_id}`, { body: "13" });
  await bob.send([boss.address], `STATUS:${task_id}`);
  expect((await boss.task(task_id)).assignees[1]).toMatchObject({ state: "completed", answer: { text: "12" } });
  expect((await bob.refusal("task_report", { task_id, kind: "error", body: "No" })).code).toBe("invalid_state");
});

test("plain mail gives and answers a task, with or without In-Reply-To", async () => {
  const { boss, ann, bob } = await makeCrew(["boss", "ann", "bob"]);
  const { message_id } = await boss.send([ann.address, bob.address], "TASK:search — Web Search");
  await bob.call("email_reply", { message_id, body: "Which web?" });
  await ann.send([boss.address], "Re: RESULT:search done");
  await bob.send([boss.address], "RESULT:search2");
  expect(await boss.states("search")).toEqual(["completed", "working"]);
  expect((await boss.call("task_list")).tasks).toHaveLength(1);
  await bob.report("search", "result");
  expect(await boss.task("search")).toMatchObject({ open: false, title: "Web Search" });
});

test("only the assignee answers, and only the delegator cancels", async () => {
  const { boss, ann, eve, receive } = await makeCrew(["boss", "ann", "eve"]);
  const { message_id } = await boss.send([ann.address], "TASK:t", { cc: [eve.address] });
  for (const verb of ["RESULT", "CANCEL"])
    await eve.send([boss.address, ann.address], `${verb}:t`, { in_reply_to: message_id });
  await boss.send([ann.address], "RESULT:t", { in_reply_to: message_id });
  await ann.send([boss.address], "CANCEL:t", { in_reply_to: message_id });
  await receive({ from: ann.address, subject: "RESULT:t", inReplyTo: message_id, verified: true });
  await receive({ from: boss.address, to: ann.address, subject: "CANCEL:t", inReplyTo: message_id });
  expect([await boss.states("t"), await ann.states("t")]).toEqual([["assigned"], ["assigned"]]);
  expect((await eve.refusal("task_report", { task_id: "t", kind: "ack" })).code).toBe("not_found");
  expect((await ann.refusal("task_cancel", { task_id: "t" })).code).toBe("not_found");
});

test("a cancellation is for the assignees that it names, and a later result does not count", async () => {
  const { boss, ann, bob } = await makeCrew(["boss", "ann", "bob"]);
  const { task_id } = await boss.delegate([ann.address, bob.address]);
  const cancel = async () => (await boss.call("task_cancel", { task_id, assignees: [ann.address] })).entries;
  expect([(await cancel()).length, (await cancel()).length]).toEqual([1, 0]);
  expect((await ann.refusal("task_report", { task_id, kind: "result", body: "1" })).message).toMatch(/cancelled/);
  await ann.send([boss.address], `RESULT:${task_id}`);
  expect([await boss.states(task_id), await bob.states(task_id)]).toEqual([["cancelled", "assigned"], ["assigned"]]);
});

test("a task that is held says so, and cancelling it sends nothing", async () => {
  const { boss, smtp } = await makeCrew(["boss"], { approval: "external" });
  const { task_id } = await boss.delegate([PERSON]);
  expect((await boss.task(task_id)).assignees[0].delivery).toBe("held");
  await boss.call("task_cancel", { task_id });
  expect((await boss.call("outbox_list")).entries.map(({ status }) => status)).toEqual(["cancelled"]);
  expect([await boss.states(task_id), smtp.received]).toEqual([["cancelled"], []]);
});

test("one id from two delegators is two tasks", async () => {
  const { boss, chief, ann } = await makeCrew(["boss", "chief", "ann"]);
  await boss.delegate([ann.address], { task_id: "t" });
  const { message_id } = await chief.delegate([ann.address], { task_id: "t", callback: boss.address });
  expect((await ann.refusal("task_report", { task_id: "t", kind: "ack" })).message).toContain(message_id);
  await ann.report(message_id, "result");
  expect(await boss.subjects()).toEqual(["RESULT:t"]);
  expect([await boss.states("t"), await chief.states("t")]).toEqual([["assigned"], ["completed"]]);
});

test("a reused id inherits no answer", async () => {
  const { boss, ann } = await makeCrew(["boss", "ann"]);
  await ann.send([boss.address], "RESULT:t");
  const first = await boss.delegate([ann.address], { task_id: "t" });
  const again = { to: [ann.address], description: "Again", task_id: "t" };
  expect((await boss.refusal("task_delegate", again)).message).toMatch(/used "t" before/);
  await boss.send([ann.address], "TASK:t");
  expect(await boss.states(first.message_id)).toEqual(["replaced"]);
  await ann.send([boss.address], "RESULT:t", { in_reply_to: first.message_id });
  expect([await boss.states(first.message_id), await boss.states("t")]).toEqual([["completed"], ["assigned"]]);
});

test("a task that is passed on under its id stays its first assignee's to answer", async () => {
  const { boss, ann, bob, settle } = await makeCrew(["boss", "ann", "bob"]);
  const { message_id } = await boss.delegate([ann.address], { task_id: "t" });
  await ann.delegate([bob.address], { task_id: "t", in_reply_to: message_id, callback: boss.address });
  const result = await bob.send([ann.address], "RESULT:t");
  await settle();
  expect([await boss.subjects(), await boss.states("t")]).toEqual([["RESULT:t"], ["assigned"]]);
  await ann.send([boss.address], "RESULT:t", { in_reply_to: result.message_id });
  expect(await boss.states("t")).toEqual(["completed"]);
});

test("a repeated call makes one task or report, and other terms under its key are a conflict", async () => {
  const { boss, ann, clock } = await makeCrew(["boss", "ann"]);
  const order = { to: [ann.address], description: "Go", deadline_seconds: 60, escalate_to: [PERSON] };
  const delegate = () => boss.call("task_delegate", { ...order, idempotency_key: "k" });
  const calls = await Promise.all([delegate(), delegate(), delegate()]);
  clock.skip(5);
  calls.push(await delegate());
  expect(new Set(calls.map(({ task_id }) => task_id)).size).toBe(1);
  expect(calls.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
  for (const change of [{ deadline_seconds: 61 }, { escalate_to: ["b@x.test"] }, { description: "Stop" }]) {
    const { code } = await boss.refusal("task_delegate", { ...order, ...change, idempotency_key: "k" });
    expect(code).toBe("idempotency_conflict");
  }
  const report = { task_id: calls[0].task_id, kind: "result", body: "1", idempotency_key: "k" };
  await ann.call("task_report", report);
  expect((await ann.call("task_report", report)).duplicate).toBe(true);
  expect([(await ann.subjects()).length, (await boss.subjects()).length]).toEqual([1, 1]);
});

test("bad terms are refused by name, and nothing is sent", async () => {
  const { boss, ann, services } = await makeCrew(["boss", "ann"], { allow_recipients: [PERSON] });
  await addList(services, "all", {});
  for (const [terms, message] of [
    [{ task_id: "a b" }, /task_id/],
    [{ deadline: "2001-01-01T00:00:00Z" }, /has passed/],
    [{ deadline: "2999-01-01T00:00" }, /time zone/],
    [{ deadline: "2999-01-01T00:00Z", deadline_seconds: 1 }, /only one/],
    [{ escalate_to: [ann.address] }, /end at a person/],
    [{ escalate_to: [at("ghost"), PERSON] }, /Nobody here/],
    [{ escalate_to: ["other@x.test"] }, /not allowed/],
    [{ callback: "other@x.test" }, /not allowed/],
    [{ to: [at("all")] }, /mailing list/],
  ]) {
    const refusal = await boss.refusal("task_delegate", { to: [ann.address], description: "Go", ...terms });
    expect(refusal.message).toMatch(message);
  }
  expect((await boss.call("outbox_list")).entries).toEqual([]);
});

test("progress reports reach the reply cap, and the result still goes", async () => {
  const { boss, ann } = await makeCrew(["boss", "ann"], { max_thread_replies: 2 });
  const { task_id } = await boss.delegate([ann.address]);
  await ann.report(task_id, "status");
  await ann.report(task_id, "status");
  expect((await ann.refusal("task_report", { task_id, kind: "status", body: "3" })).code).toBe("rate_limited");
  await ann.report(task_id, "result");
  expect(await boss.states(task_id)).toEqual(["completed"]);
});

test("a wait ends at any, N or all results, and finds those that came and were read before it", async () => {
  const { boss, ann, bob, cy } = await makeCrew(["boss", "ann", "bob", "cy"]);
  await boss.delegate([ann.address, bob.address], { task_id: "a" });
  await boss.delegate([cy.address], { task_id: "b" });
  const wait = (how) => boss.call("task_wait", { task_ids: ["a", "b"], ...how });
  const [any, two, all] = [wait({ until: "any" }), wait({ count: 2 }), wait({})];
  await boss.call("email_get", { message_id: (await ann.report("a", "result")).message_id });
  expect(await any).toMatchObject({ satisfied: true, timed_out: false, counts: { completed: 1, open: 2 } });
  expect(await wait({ until: "any", timeout_seconds: 0 })).toMatchObject({ satisfied: true });
  expect(await wait({ count: 2, timeout_seconds: 0.05 })).toMatchObject({ satisfied: false, timed_out: true });
  await cy.report("b", "result");
  expect(await two).toMatchObject({ satisfied: true, counts: { completed: 2, open: 1 } });
  await bob.report("a", "error");
  expect(await all).toMatchObject({ satisfied: false, timed_out: false, counts: { completed: 2, unsuccessful: 1 } });
  expect((await boss.refusal("task_wait", { task_ids: ["a"], count: 3 })).message).toMatch(/at most 2/);
});

test("a cancelled wait ends on the server too", async () => {
  const { boss, ann, services } = await makeCrew(["boss", "ann"]);
  const { task_id } = await boss.delegate([ann.address]);
  const [abort, { until }, outcomes] = [new AbortController(), services.arrivals, []];
  services.arrivals.until = async (...args) => {
    abort.abort();
    outcomes.push(await until(...args));
    return false;
  };
  const waiting = boss.call("task_wait", { task_ids: [task_id], timeout_seconds: 3600 }, { signal: abort.signal });
  await expect(waiting).rejects.toThrow(/abort/i);
  await expect.poll(() => outcomes, { timeout: 20_000 }).toEqual([false]);
});

test("lists and waits stay within the result limit, and leave nothing out unsaid", async () => {
  const { boss, ann } = await makeCrew(["boss", "ann"], ROOMY);
  const ids = Array.from({ length: 60 }, (_, index) => `t${index}`);
  for (const task_id of ids) await boss.delegate([ann.address], { task_id, description: "é".repeat(3000) });
  for (const task_id of ids.slice(0, 3)) await ann.report(task_id, "result", "会".repeat(30_000));

  const listed = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await ann.call("task_list", { role: "received", open_only: true, limit: 100, cursor });
    expect(JSON.stringify(page)).not.toContain("[cut]");
    listed.push(...page.tasks.map(({ task_id }) => task_id));
    cursor = page.next_cursor;
  }
  expect(listed).toEqual(ids.slice(3).reverse());
  expect((await ann.call("task_list", { role: "given" })).tasks).toEqual([]);

  const few = await boss.call("task_wait", { task_ids: ids.slice(0, 3) });
  expect(few.tasks.map(({ assignees: [{ answer }] }) => answer.truncated && answer.text.length > 3000)).toEqual([
    true,
    true,
    true,
  ]);
  const many = await boss.call("task_wait", { task_ids: ids, count: 3 });
  expect(many.omitted_task_ids).not.toEqual([]);
  expect([...many.tasks.map(({ task_id }) => task_id), ...many.omitted_task_ids]).toEqual(ids);
});

test("finding a task reads the index of task mail, not all mail", async () => {
  const { services } = await makeCrew([]);
  const queries = [];
  const spy = { transformQuery: ({ node }) => queries.push(node) && node, transformResult: ({ result }) => result };
  const { db } = services.store;
  await mailMentioning(db.withPlugin(spy), "boss", "t");
  const query = db.getExecutor().compileQuery(queries.at(-1));
  if (onPostgres) {
    // With so few rows the planner must be told that reading them all is dear.
    const plan = await services.store.write((tx) =>
      sql`set local enable_seqscan = off`
        .execute(tx)
        .then(() => tx.executeQuery({ ...query, sql: `explain ${query.sql}` })),
    );
    return expect(JSON.stringify(plan.rows)).toContain("messages_task_mail");
  }
  const { rows } = await db.executeQuery({ ...query, sql: `explain query plan ${query.sql}` });
  expect(rows.filter(({ detail }) => detail.startsWith("SCAN")).map(({ detail }) => detail)).toEqual([
    expect.stringContaining("messages_task_mail"),
  ]);
});
