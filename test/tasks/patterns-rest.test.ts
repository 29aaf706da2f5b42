// The usual ways in which agents coordinate by mail, each played by the REST routes alone.
import { expect, test } from "vitest";
import { addList, subscribe } from "../../src/agents/lists.js";
import { ask } from "../http/agents.js";
import { eventually } from "../support/home.js";
import { at } from "../support/team.js";
import { PERSON, serveTeam, toolsOf } from "./crew.js";

async function restTeam(ids, settings) {
  const team = await serveTeam(settings);
  for (const id of ids) {
    const agent = await team.server.agent(id);
    const request = async (...args) => {
      const { status, text, body } = await ask(agent, ...args);
      expect(status, text).toBe(200);
      return body;
    };
    const send = (to, subject, body_text, more = {}, headers = {}) =>
      request("POST", "/email/send", { to, subject, body_text, ...more }, headers);
    team[id] = {
      ...{ ...agent, send },
      get: (path) => request("GET", `/email/${path}`),
      unread: async () => (await request("GET", "/email/inbox?unread_only=True")).messages,
      thread: (thread) => request("GET", `/email/thread/${thread}`),
      reply: ({ from_address, subject, message_id }, text, to = [from_address]) =>
        send(to, `Re: ${subject}`, text, { in_reply_to: message_id }),
    };
  }
  return team;
}

const history = ({ messages }) =>
  messages.map(({ from_agent_id, body_text }) => `${from_agent_id}: ${body_text.trim()}`);

test("hub and spoke: results are gathered from the inbox, and the tools see the same tasks", async () => {
  const { hub, search, cite } = await restTeam(["hub", "search", "cite"]);
  for (const { id, address } of [search, cite]) {
    const terms = { task_id: id, description: "owls", deadline: "2999-01-01T00:00:00Z", callback: hub.address };
    await hub.send([address], `TASK:${id} — Research`, JSON.stringify(terms));
  }
  for (const spoke of [search, cite]) {
    const { task_id, description, callback } = JSON.parse((await spoke.unread())[0].body_text);
    await spoke.send(
      [callback],
      `RESULT:${task_id}`,
      JSON.stringify({ task_id, result: `${spoke.id} ${description}` }),
    );
  }
  expect((await hub.unread()).map(({ body_text }) => JSON.parse(body_text).result)).toEqual([
    "cite owls",
    "search owls",
  ]);
  const waited = await (await toolsOf(hub)).call("task_wait", { task_ids: ["search", "cite"] });
  expect(waited).toMatchObject({ satisfied: true, tasks: [{ deadline: "2999-01-01T00:00:00.000Z" }, {}] });
});

test("subjects as routing: a worker with only REST serves a delegator with tools", async () => {
  const { hub, worker } = await restTeam(["hub", "worker"]);
  const tools = await toolsOf(hub);
  await tools.delegate([worker.address]);
  const [{ body_text, message_id }] = await worker.unread();
  const { task_id } = JSON.parse(body_text);
  const states = [];
  for (const verb of ["ACK", "STATUS", "ERROR"]) {
    await worker.send([hub.address], `${verb}:${task_id}`, verb, { in_reply_to: message_id });
    states.push(...(await tools.states(task_id)));
  }
  await hub.send([worker.address], `CANCEL:${task_id}`, "Leave it.");
  expect([...states, ...(await tools.states(task_id))]).toEqual(["acknowledged", "working", "failed", "cancelled"]);
});

test("pipeline and audit trail: the first and the last stage read the whole history", async () => {
  const { source, double, square, sink } = await restTeam(["source", "double", "square", "sink"]);
  const { thread_id } = await source.send([double.address], "Batch", "3");
  for (const [stage, next, work] of [
    [double, square, (value) => 2 * value],
    [square, sink, (value) => value * value],
  ]) {
    const [{ subject, body_text, message_id }] = await stage.unread();
    await stage.send([next.address], subject, String(work(JSON.parse(body_text))), { in_reply_to: message_id });
  }
  for (const reader of [source, sink]) {
    const thread = await reader.thread(thread_id);
    expect(history(thread)).toEqual(["source: 3", "double: 6", "square: 36"]);
    expect(thread.participant_addresses).toHaveLength(4);
  }
});

test("shared thread: each contributes to all participants, and the coordinator sees who has", async () => {
  const { chair, ann, bob } = await restTeam(["chair", "ann", "bob"]);
  const { thread_id } = await chair.send([ann.address, bob.address], "[COLLAB] Owls", "Views?");
  for (const agent of [ann, bob]) {
    const { messages, participant_addresses } = await agent.thread(thread_id);
    await agent.reply(messages.at(-1), `I read ${messages.length}.`, participant_addresses);
  }
  expect(history(await chair.thread(thread_id))).toEqual(["chair: Views?", "ann: I read 1.", "bob: I read 2."]);
});

test("error escalation: each level is written to, up to a person", async () => {
  const { worker, lead, smtp } = await restTeam(["worker", "lead"]);
  const types = [];
  for (const [level, to] of [lead.address, PERSON].entries())
    types.push((await worker.send([to], `[ESCALATION L${level}] Timeout`, "Stuck.")).delivery_type);
  expect(types).toEqual(["internal", "external"]);
  expect(await lead.unread()).toMatchObject([{ subject: "[ESCALATION L0] Timeout" }]);
  await eventually(smtp.subjects).toEqual(["[ESCALATION L1] Timeout"]);
});

test("callback: the result goes to the address and subject that the request names", async () => {
  const { asker, worker, sink } = await restTeam(["asker", "worker", "sink"]);
  const request = { task: "Analyse", callback: sink.address, callback_subject: "RESULT: Analysis complete" };
  await asker.send([worker.address], "Long task", JSON.stringify(request));
  const { callback, callback_subject } = JSON.parse((await worker.unread())[0].body_text);
  await worker.send([callback], callback_subject, "Up 12%.");
  expect(await sink.unread()).toMatchObject([{ subject: request.callback_subject, from_agent_id: "worker" }]);
  expect(await asker.unread()).toEqual([]);
});

test("scheduled report: it waits for its time, and a job that runs twice sends it once", async () => {
  const { reporter, lead, smtp, clock, skip } = await restTeam(["reporter", "lead"]);
  const send_at = new Date(clock.now() + 600_000).toISOString();
  const job = () =>
    reporter.send([lead.address, PERSON], "[Daily Report]", "Fine.", { send_at }, { "Idempotency-Key": "day 1" });
  expect([await job(), await job()]).toMatchObject([{ status: "queued" }, { duplicate: true }]);
  expect(await lead.unread()).toEqual([]);
  await skip(601);
  await eventually(smtp.subjects).toEqual(["[Daily Report]"]);
  expect(await lead.unread()).toHaveLength(1);
});

test("mail-triggered command: it is read once, and answered in its thread", async () => {
  const { runner, receive, smtp } = await restTeam(["runner"]);
  const order = await receive({
    from: PERSON,
    to: runner.address,
    subject: "Do",
    text: "/task status",
    verified: true,
  });
  const [{ message_id }] = await runner.unread();
  const mail = await runner.get(`message/${encodeURIComponent(message_id)}`);
  expect([mail.sender_verified, mail.body_text.trim(), await runner.unread()]).toEqual([true, "/task status", []]);
  await runner.reply(mail, "All up.");
  await eventually(() => smtp.received[0]).toMatchObject({ to: [PERSON], parsed: { inReplyTo: order.message_id } });
});

test("outside services: their mail is told from agents' mail", async () => {
  const { ops, ann, receive } = await restTeam(["ops", "ann"]);
  await receive({ from: "alerts@pager.test", to: ops.address });
  await ann.send([ops.address], "Hello", "Hi.");
  expect(await ops.unread()).toMatchObject([
    { delivery_type: "internal", from_agent_id: "ann" },
    { delivery_type: "external", from_agent_id: null, from_address: "alerts@pager.test" },
  ]);
});

test("fan-out by severity: a list reads it from the subject", async () => {
  const { monitor, logger, triage, services, smtp } = await restTeam(["monitor", "logger", "triage"]);
  await addList(services, "alerts", {});
  for (const [member, severity] of [
    [logger.address, "info"],
    [triage.address, "warning"],
    [PERSON, "critical"],
  ])
    await subscribe(services, "alerts", member, severity);
  for (const level of ["INFO", "WARNING", "CRITICAL"]) await monitor.send([at("alerts")], `[${level}] Disk`, "Full.");
  expect([(await logger.unread()).length, (await triage.unread()).length]).toEqual([3, 2]);
  await eventually(smtp.subjects).toEqual(["[CRITICAL] Disk"]);
});

test("limits and health: the account tells what is left, and Retry-After when to go on", async () => {
  const { hub, ann, skip } = await restTeam(["hub", "ann"], { tiers: { active: { hourly: 2 } } });
  const mail = { to: [ann.address], subject: "Work", body_text: "Go." };
  const send = () => ask(hub, "POST", "/email/send", mail);
  expect([(await send()).status, (await send()).status]).toEqual([200, 200]);
  expect(await hub.get("account")).toMatchObject({
    ...{ reputation_score: 0.8, sending_frozen: false },
    rate_limits: { hourly: { remaining: 0 }, daily: { remaining: 98 } },
  });
  const refused = await send();
  expect(refused.status).toBe(429);
  await skip(Number(refused.headers.get("Retry-After")));
  expect((await send()).status).toBe(200);
});

test("an incident from alert to summary stays in one thread", async () => {
  const { monitor, doctor, lead, smtp } = await restTeam(["monitor", "doctor", "lead"]);
  const alert = await monitor.send([doctor.address, lead.address], "[CRITICAL] Errors", "Please look.");
  await doctor.reply((await doctor.unread())[0], "A bad deploy.");
  const summary = history(await monitor.thread(alert.thread_id))
    .slice(1)
    .join("\n");
  const sent = await monitor.send([PERSON], "Re: [CRITICAL] Errors", summary, { in_reply_to: alert.message_id });
  expect(sent.thread_id).toBe(alert.thread_id);
  await eventually(() => smtp.received[0]?.parsed.text).toContain("doctor: A bad deploy.");
});
