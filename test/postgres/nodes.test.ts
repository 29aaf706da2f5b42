import { randomBytes } from "node:crypto";
import fs from "fs-extra";
import { expect, onTestFinished, test, vi } from "vitest";
import { gate } from "../support/gate.js";
import {
  eventually,
  inLedger,
  largeBlobs,
  makeHome,
  movableClock,
  newDatabaseUrl,
  note,
  open,
} from "../support/home.js";
import { run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { makeNodes } from "./rig.js";

const MANUAL = { dispatch: "manual" };
const statuses = async (mailroom) => (await mailroom.list()).entries.map(({ status }) => status);

test("a wait on one node is woken by mail on another", async () => {
  const [here, there] = await Promise.all(makeNodes(2).map((home) => open(home)));
  const { address } = await here.addAgent("ada");
  // A wait also looks again every few seconds. With those timers stretched, only a notice can end it.
  const [real, asleep] = [setTimeout, gate()];
  const timers = vi.spyOn(globalThis, "setTimeout").mockImplementation((action, ms, ...rest) => {
    const isRecheck = ms >= 400 && ms <= 5000;
    if (isRecheck) asleep.open();
    return real(action, isRecheck ? 600_000 : ms, ...rest);
  });
  onTestFinished(() => timers.mockRestore());
  const waiting = here.as("ada").wait({ timeout_seconds: 300 });
  await asleep.opened;
  await there.enqueue(note({ to: [address], subject: "From afar" }));
  expect((await waiting).messages).toMatchObject([{ subject: "From afar" }]);
});

test("what a node admitted is delivered, with its content, after its disk is gone", async () => {
  const [[lost, other], smtp] = [makeNodes(2), await startSmtp()];
  const content = randomBytes(2 * 512 * 1024);
  const attachments = [{ filename: "large.bin", content: content.toString("base64") }];
  const first = await open(lost, { ...MANUAL, smtp_url: smtp.url });
  await first.enqueue(note({ subject: "tool", attachments }));
  lost.drop("dropped.json", note({ subject: "file" }));
  await eventually(() => statuses(first)).toEqual(["pending", "pending"]);
  await first.close();
  fs.emptyDirSync(lost.root);

  const second = await open(other, { smtp_url: smtp.url });
  await eventually(() => statuses(second)).toEqual(["sent", "sent"]);
  const { parsed } = smtp.received.find((mail) => mail.parsed.subject === "tool");
  expect(content.equals(Buffer.from(parsed.attachments[0].content))).toBe(true);
  expect([smtp.received.length, other.files("data/blobs"), other.files("outbox/sent")]).toEqual([2, [], []]);
});

test("files of one name on two nodes are two mails, and each node files its own receipt", async () => {
  const homes = makeNodes(2);
  for (const [index, home] of homes.entries()) home.drop("report.json", note({ subject: `from ${index}` }));
  await Promise.all(homes.map((home) => open(home)));
  await eventually(() => homes.map((home) => home.files("outbox/sent"))).toEqual([["report.json"], ["report.json"]]);
  expect(homes.map((home) => home.json("outbox/sent/report.json").subject)).toEqual(["from 0", "from 1"]);
});

test("a node with no transport does not leave its dropped files to one that cannot see them", async () => {
  const [[sending, bare], smtp] = [makeNodes(2), await startSmtp()];
  await open(sending, { smtp_url: smtp.url });
  await eventually(() => inLedger(sending, "select from relays")).toHaveLength(1);
  bare.drop("one.json", note());
  const mailroom = await open(bare);
  await eventually(() => statuses(mailroom)).toEqual(["captured"]);
});

test("a node whose clock is a day ahead takes no lease, sends nothing early, and stamps true times", async () => {
  const [[right, wrong], reply] = [makeNodes(2), gate()];
  const smtp = await startSmtp({ hooks: { onData: () => reply.opened } });
  const mailroom = await open(right, { smtp_url: smtp.url });
  onTestFinished(() => reply.open());
  await mailroom.enqueue(note({ subject: "later", send_at: new Date(Date.now() + 3_600_000).toISOString() }));
  await mailroom.enqueue(note({ subject: "under way" }));
  await eventually(smtp.subjects).toEqual(["under way"]);

  wrong.write("ahead.cjs", "const now = Date.now; Date.now = () => now() + 86_400_000;");
  const env = { NODE_OPTIONS: `--require ${wrong.path("ahead.cjs")}` };
  const command = (args, input) => run(wrong, args, { smtp_url: smtp.url }, { env, input });
  expect((await command(["flush", "--timeout", "1"])).code).toBe(0);
  expect(await statuses(mailroom)).toEqual(["sending", "pending"]);
  reply.open();
  await command(["enqueue", "-"], JSON.stringify(note({ subject: "stamped" })));
  await eventually(() => statuses(mailroom)).toEqual(["sent", "sent", "pending"]);
  const [{ latest }] = await inLedger(right, "select max(created_at) as latest from entries");
  expect(Math.abs(latest - Date.now())).toBeLessThan(3_600_000);
  expect((await command(["doctor"])).stdout).toMatch(/clock is 8640\d seconds off/);
});

test("mail that failed is retried from any node, and a node that was away files no second receipt", async () => {
  const [[away, other], smtp] = [makeNodes(2), await startSmtp()];
  const settings = { ...MANUAL, smtp_url: smtp.url };
  const first = await open(away, settings);
  const { id } = await first.enqueue(note({ to: ["refuse@x.test"] }));
  await first.close();
  const second = await open(other, settings);
  expect((await second.flush()).counts.failed).toBe(1);
  await second.retry(id);
  await open(away, settings);
  await eventually(() => away.files("outbox/sent")).toEqual([`${id}.json`]);
  expect(away.json(`outbox/sent/${id}.json`)).toMatchObject({ status: "duplicate", duplicate_of: id });
  smtp.state.relent = true;
  await second.flush();
  expect([other.json(`outbox/sent/${id}.json`).status, smtp.received.length]).toEqual(["sent", 1]);
});

test("a refused file is retried only on its own node, and another says so", async () => {
  const homes = makeNodes(2);
  const [own, other] = await Promise.all(homes.map((home) => open(home)));
  homes[0].drop("bad.json", { subject: "No recipient" });
  await eventually(() => homes[0].files("outbox/failed")).toContain("bad.json.error.txt");
  const [{ id }] = (await other.list()).entries;
  await expect(other.retry(id)).rejects.toThrow(/dropped on another node, retry it there/);
  homes[0].write("outbox/failed/bad.json", note());
  await own.retry(id);
  await eventually(() => statuses(other)).toEqual(["captured"]);
});

test("a digest waits for a node that has its template", async () => {
  const [having, lacking] = makeNodes(2);
  having.write("templates/own/template.html", "<p>{{#each items}}{{this}}{{/each}}</p>");
  const first = await open(having, MANUAL);
  const { id } = await first.enqueue({
    to: ["a@x.test"],
    subject: "Digest",
    template: "own",
    context: { "+items": ["x"] },
  });
  await first.close();
  const second = await open(lacking, MANUAL);
  await second.flush();
  expect(await second.show(id)).toMatchObject({ status: "pending", reason: expect.stringContaining('template "own"') });
  await (await open(having, MANUAL)).flush({ ids: [id] });
  expect(await statuses(second)).toEqual(["captured"]);
});

test("retention deletes the mail of a node that is away, which sends none of it again when it returns", async () => {
  const [[away, other], clock] = [makeNodes(2), movableClock()];
  const first = await open(away, MANUAL);
  await first.enqueue(note({ attachments: [{ filename: "a.bin", content: randomBytes(70_000).toString("base64") }] }));
  await first.close();
  await (await open(other, MANUAL)).flush();
  clock.skip(3 * 86_400);
  const second = await open(other, { keep_messages_days: 1 }, { clock });
  await eventually(() => largeBlobs(other), 40_000).toEqual([]);

  await (await open(away)).flush();
  expect([await statuses(second), away.files("outbox"), away.files("captured")]).toEqual([[], [], []]);
});

test("a node never takes its waiting files to SQLite, or to another ledger", async () => {
  const [home, elsewhere] = [makeHome(), makeHome()];
  await run(home, ["enqueue", "-"], {}, { input: JSON.stringify(note()) });
  await open(elsewhere);
  const refusals = [
    [undefined, /ledger is in PostgreSQL.*Set MAILROOM_DATABASE_URL/],
    [newDatabaseUrl(), /belongs to the ledger that was at.*has none/],
    [elsewhere.ledger.database_url, /belongs to the ledger that was at.*has another/],
  ];
  for (const [database_url, words] of refusals) {
    expect(await run(home, ["flush"], { database_url })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(words),
    });
    expect((await run(home, ["doctor", "--json"], { database_url })).json().ok).toBe(false);
  }
  expect([home.files("captured"), home.files("outbox").length]).toEqual([[], 1]);
});
