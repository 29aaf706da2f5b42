import { describe, expect, test } from "vitest";
import { FROM, note, send } from "../support/home.js";
import { overStdio } from "../support/processes.js";
import { at, makeTeam } from "../support/team.js";

const to = (...ids) => ids.map(at);
const subjects = ({ messages }) => messages.map(({ subject }) => subject);
const notFound = { code: "not_found" };

describe("internal mail", () => {
  test("arrives at once with no SMTP, and stays unread for those who have not read it", async () => {
    const { smtp, a, b, c } = await makeTeam(["a", "b", "c"]);
    const entry = await a.enqueue(note({ to: to("b", "C+tag") }));
    expect([entry.status, entry.warnings, smtp.state.connections]).toEqual(["sent", [], 0]);
    expect(await b.message(entry)).toMatchObject({
      from_address: at("a"),
      from_agent_id: "a",
      delivery_type: "internal",
      direction: "inbound",
      untrusted: false,
      sender_verified: true,
    });
    expect(await Promise.all([b, c].map(async (agent) => (await agent.inbox()).unread_count))).toEqual([0, 1]);
  });

  test("one mail may have inside and outside recipients, and the inside ones do not wait for the transport", async () => {
    const { smtp, a, b } = await makeTeam(["a", "b"]);
    const entry = await send(a, { to: [at("b"), "defer@x.test"], cc: ["out@x.test"] });
    expect(entry.recipients.map(({ status }) => status)).toEqual(["sent", "pending", "sent"]);
    expect([smtp.received[0].from, smtp.state.rcpts, subjects(await b.inbox())]).toEqual([
      at("a"),
      ["defer@x.test", "out@x.test"],
      ["Hello"],
    ]);
  });

  test("outside mail stays untrusted when an agent forwards it to another", async () => {
    const { owner, a, b } = await makeTeam(["a", "b"]);
    const { message_id } = await owner.receive({ to: at("a") });
    expect(await b.message(await a.forward({ message_id, to: to("b") }))).toMatchObject({
      from_agent_id: "a",
      untrusted: true,
    });
  });

  test("an unknown local address is refused, and an agent sends only as itself", async () => {
    const { a } = await makeTeam(["a", "b"]);
    await expect(a.enqueue(note({ to: to("b", "nobody") }))).rejects.toThrow(
      /Nobody here has the address nobody@team.test/,
    );
    for (const from of [at("b"), FROM])
      await expect(a.enqueue(note({ from }))).rejects.toMatchObject({ code: "sender_not_allowed" });
    expect((await a.list()).entries).toEqual([]);
  });

  test("scheduled mail and digests are seen by nobody else until they are delivered", async () => {
    const { clock, a, b } = await makeTeam(["a", "b"]);
    const first = await a.enqueue(note({ to: to("b"), subject: "Now" }));
    await a.enqueue(
      note({
        to: to("b"),
        subject: "Later",
        in_reply_to: first.message_id,
        send_at: new Date(clock.now() + 600_000).toISOString(),
      }),
    );
    await a.enqueue({
      to: to("b"),
      subject: "Digest",
      in_reply_to: first.message_id,
      context: { "+items": "one" },
      digest_seconds: 300,
    });
    expect(subjects(await b.thread(first))).toEqual(["Now"]);
    const after = new Date(clock.now() + 1000).toISOString();
    clock.skip(601);
    await a.flush();
    expect(subjects(await b.wait({ after, timeout_seconds: 0 })).sort()).toEqual(["Digest", "Later"]);
    expect(subjects(await b.thread(first))).toEqual(["Now", "Later", "Digest"]);
  });

  test("approval of outside mail holds none of it, and the owner's gets its answers here", async () => {
    const { owner, a } = await makeTeam(["a"], { approval: "external", allow_recipients: ["@ok.test"] });
    const question = await owner.enqueue(note({ to: to("a") }));
    expect((await a.reply({ message_id: question.message_id, body: "Done" })).status).toBe("sent");
    expect(subjects(await owner.inbox())).toEqual(["Re: Hello"]);
  });

  test("stdio --agent is that agent, and an unknown one does not start", async () => {
    const { home, command, b } = await makeTeam(["a", "b"]);
    const agent = await overStdio(home, { domain: "team.test" }, { args: ["--agent", "a"] });
    expect(await agent.call("account_get")).toMatchObject({
      address: at("a"),
      reputation: 0.8,
      quota: { tier: "active" },
    });
    await agent.call("email_enqueue", note({ to: to("b") }));
    expect((await b.inbox()).messages).toMatchObject([{ from_agent_id: "a" }]);
    await expect(overStdio(home, {}, { args: ["--agent", "nobody"] })).rejects.toThrow();
    await command("agent", "remove", "a");
    expect((await agent.refusal("inbox_list")).code).toBe("unauthorized");
  });
});

describe("who sees what", () => {
  test("an agent that is addressed late in a pipeline reads all of its internal mail, and none with outside parties", async () => {
    const { owner, a, b, c, d } = await makeTeam(["a", "b", "c", "d"]);
    const one = await a.enqueue(note({ to: to("b"), subject: "1" }));
    const outside = await send(b, { subject: "outside", in_reply_to: one.message_id });
    await owner.receive({ to: at("b"), subject: "answer", inReplyTo: outside.message_id });
    await b.enqueue(note({ to: to("c"), subject: "2", in_reply_to: one.message_id }));
    expect(subjects(await c.thread(one))).toEqual(["1", "2"]);
    expect(subjects(await c.search({}))).toEqual(["2", "1"]);
    expect(subjects(await b.thread(one)).sort()).toEqual(["1", "2", "answer", "outside"]);
    expect((await a.thread(one)).participant_addresses).toEqual(to("a", "b", "c"));
    for (const stranger of [d, owner]) await expect(stranger.thread(one)).rejects.toMatchObject(notFound);
  });

  test("knowing or forging an id grants nothing, from inside or outside", async () => {
    const { owner, a, b, c } = await makeTeam(["a", "b", "c"]);
    const root = await a.enqueue(note({ to: to("b"), subject: "Private" }));
    const secret = await b.reply({ message_id: root.message_id, body: "More" });
    const forged = await c.enqueue(note({ to: to("c", "a"), subject: "Forged", in_reply_to: secret.message_id }));
    await a.reply({ message_id: forged.message_id, body: "Who are you?" });
    const spoof = await owner.receive({
      to: to("c", "a"),
      from: at("a"),
      subject: "Spoof",
      inReplyTo: secret.message_id,
    });
    await a.reply({ message_id: spoof.message_id, body: "Who are you?", reply_all: true });

    expect([forged.thread_id === root.thread_id, (await c.show(forged.id)).mail.references]).toEqual([
      false,
      [secret.message_id],
    ]);
    expect(subjects(await c.search({})).sort()).toEqual(["Forged", "Re: Forged", "Re: Spoof", "Spoof"]);
    expect(await c.message(spoof)).toMatchObject({ from_agent_id: null, untrusted: true, delivery_type: "external" });
    for (const read of [
      () => c.message(secret),
      () => c.show(root.id),
      () => c.cancel(root.id),
      () => c.flush({ ids: [root.id] }),
    ]) {
      await expect(read()).rejects.toMatchObject(notFound);
    }
  });

  test("Bcc gets that message alone, is never revealed, and cannot let itself in", async () => {
    const { a, b, c } = await makeTeam(["a", "b", "c"]);
    const first = await a.enqueue(note({ to: to("b"), subject: "Before" }));
    const copied = await a.enqueue(
      note({ to: to("b"), bcc: [at("c"), "refuse@x.test"], subject: "Copied", in_reply_to: first.message_id }),
    );
    await a.flush();
    expect(JSON.stringify(await b.thread(first))).not.toMatch(/\bc@team|refuse|partial|external/);
    await c.enqueue(note({ to: to("c"), subject: "Mine", in_reply_to: copied.message_id }));
    expect(subjects(await c.thread(copied))).toEqual(["Copied", "Mine"]);
    expect(subjects(await b.thread(first))).toEqual(["Before", "Copied"]);
  });

  test("an agent's flush, list and keys are its own", async () => {
    const { smtp, a, b } = await makeTeam(["a", "b"], { dispatch: "manual" });
    for (const [agent, subject] of [
      [a, "A"],
      [b, "B"],
    ])
      await agent.enqueue(note({ subject, idempotency_key: "same" }));
    expect((await a.flush()).entries).toMatchObject([{ subject: "A" }]);
    expect([
      smtp.subjects(),
      (await b.list()).entries.map(({ subject }) => subject),
      (await a.account()).queue.pending,
    ]).toEqual([["A"], ["B"], 0]);
  });
});

describe("through one shared account", () => {
  test.each([
    ["auto", FROM],
    ["plus", "owner+a@mailroom.test"],
  ])(
    "with agent_sender %s, mail goes from %s and its answer reaches that agent alone",
    async (agent_sender, address) => {
      const { smtp, owner, a, b } = await makeTeam(["a", "b"], { domain: "agents.localhost", agent_sender });
      const entry = await send(a);
      expect(smtp.received[0].parsed.from).toEqual({ name: "a", address });
      const headers = { "Delivered-To": FROM };
      await owner.receive({ to: address, subject: "Answer", headers, inReplyTo: entry.message_id });
      await owner.receive({ to: "owner+b@mailroom.test", subject: "Tagged", headers });
      await owner.receive({ subject: "Plain", headers });
      expect(await Promise.all([a, b, owner].map(async (one) => subjects(await one.inbox())))).toEqual([
        ["Answer"],
        ["Tagged"],
        ["Plain"],
      ]);
    },
  );
});

describe("mail from outside", () => {
  test("to the owner's account reaches the owner, though it refers to an agent's mail or also names an agent", async () => {
    const { owner, a } = await makeTeam(["a", "b"]);
    const { message_id } = await send(a);
    const reaches = async (fields) => (await owner.receive(fields)).agent_ids.sort();
    expect(await reaches({ subject: "Fwd: your bot is wrong", inReplyTo: message_id })).toEqual(["owner"]);
    expect(await reaches({ subject: "Re: Hello", inReplyTo: message_id })).toEqual(["a", "owner"]);
    expect(await reaches({ to: "owner+billing@mailroom.test", cc: at("b") })).toEqual(["b", "owner"]);
  });

  test("is answered to all but the agent itself, and an address that takes no mail is left out with a warning", async () => {
    const { owner, a } = await makeTeam(["a", "b"]);
    const cc = [FROM, "owner+b@mailroom.test", at("typo"), "root@[127.0.0.1]"];
    const { message_id } = await owner.receive({
      messageId: "<x,y@x.test>",
      to: at("a+orders"),
      cc,
      replyTo: "no-reply@x..test",
    });
    const reply = await a.reply({ message_id, body: "Yes", reply_all: true });
    expect(reply.recipients.map(({ address }) => address)).toEqual(["sender@x.test", FROM, "owner+b@mailroom.test"]);
    expect(reply.warnings.join()).toContain("typo@team.test");
  });
});

describe("mailing lists", () => {
  async function withList(settings) {
    const team = await makeTeam(["a", "b", "c"], settings);
    await team.command("mailing-list", "add", "alerts");
    const members = [
      ["a", "info"],
      ["b", "info"],
      ["c", "warning"],
      ["oncall@x.test", "critical"],
    ];
    for (const [member, severity] of members)
      await team.command("mailing-list", "subscribe", "alerts", member, "--severity", severity);
    return team;
  }

  test("each member takes its severity and above, and the sender gets no copy", async () => {
    const { smtp, owner, a, b, c } = await withList();
    await send(a, { to: to("alerts"), subject: "info" });
    await send(a, { to: to("alerts"), subject: "warning", severity: "warning" });
    await send(a, { to: to("alerts"), subject: "[CRITICAL] down" });
    const inboxes = await Promise.all([a, b, c].map(async (one) => subjects(await one.inbox()).length));
    expect([inboxes, smtp.state.rcpts, smtp.received[0].parsed.to[0].address]).toEqual([
      [0, 3, 2],
      ["oncall@x.test"],
      at("alerts"),
    ]);
    expect((await owner.receive({ to: at("alerts") })).agent_ids).toEqual(["owner"]);
  });

  test("policy applies to the members", async () => {
    const { a } = await withList({ allow_recipients: ["@ok.test"] });
    expect((await a.enqueue(note({ to: to("alerts") }))).status).toBe("sent");
    await expect(a.enqueue(note({ to: to("alerts"), severity: "critical" }))).rejects.toThrow(
      /oncall@x.test is not allowed/,
    );
  });

  test("one that takes outside mail passes it to its agents, and relays to nobody", async () => {
    const { smtp, owner, command } = await makeTeam(["a"]);
    await command("mailing-list", "add", "help", "--outside");
    for (const member of ["a", "person@x.test"]) await command("mailing-list", "subscribe", "help", member);
    expect((await owner.receive({ to: at("help") })).agent_ids).toEqual(["list:help", "a"]);
    await owner.flush();
    expect(smtp.received).toEqual([]);
    expect((await command("mailing-list", "subscribe", "help", "help")).code).toBe(1);
  });
});
