import { randomBytes } from "node:crypto";
import { sql } from "kysely";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { sha256 } from "../../src/core/ids.js";
import { openRuntime } from "../../src/mailroom.js";
import { deleteUnnamedBlobs } from "../../src/store/blob-names.js";
import { eventually, FROM, makeHome, movableClock, note, send } from "../support/home.js";
import { noDns, openReceiving, rawMail } from "../support/mail.js";
import { startSmtp } from "../support/smtp.js";
import { makeCrew } from "../tasks/crew.js";

const DAY = 86_400;
const ALL = { keep_receipts_days: 30, keep_captured_days: 30, keep_messages_days: 30 };
const attached = (content) => ({ attachments: [{ filename: "a.bin", content: content.toString("base64") }] });

async function setUp(settings) {
  const [home, clock] = [makeHome(), movableClock()];
  const all = { from: FROM, dispatch: "manual", ...home.ledger, ...settings };
  const runtime = await openRuntime(loadConfig({ home: home.root, env: {}, settings: all }), {
    clock,
    resolver: noDns,
  });
  onTestFinished(() => runtime.close());
  const { store } = runtime.services;
  return {
    ...{ home, clock, runtime, store, mailroom: await openReceiving(home, all, { clock }) },
    rowsIn: async (table) => (await sql`select count(*) as n from ${sql.table(table)}`.execute(store.db)).rows[0].n,
    passAfter(days) {
      clock.skip(days * DAY);
      return runtime.catchUp(new AbortController().signal);
    },
  };
}

test("by default nothing is ever deleted", async () => {
  const { home, mailroom, passAfter } = await setUp({});
  const { id } = await send(mailroom);
  await passAfter(10_000);
  expect([(await mailroom.show(id)).status, home.files("captured").length, home.files("outbox/sent").length]).toEqual([
    "captured",
    1,
    1,
  ]);
});

test("receipts and captured files go at their own times, and the entry stays true", async () => {
  const { home, mailroom, passAfter } = await setUp({ keep_receipts_days: 2, keep_captured_days: 5 });
  home.drop("bad.json", { subject: "No recipient" });
  const { id } = await send(mailroom);
  const counts = () => ["outbox/sent", "outbox/failed", "captured"].map((folder) => home.files(folder).length);
  await passAfter(1);
  expect(counts()).toEqual([1, 2, 1]);
  await passAfter(2);
  expect(counts()).toEqual([0, 0, 1]);
  await passAfter(3);
  const entry = await mailroom.show(id);
  expect([counts(), entry.status, entry.captured_file]).toEqual([[0, 0, 0], "captured", undefined]);
});

test("a running process makes the pass unasked", async () => {
  const { home, mailroom, runtime, clock } = await setUp(ALL);
  await send(mailroom);
  clock.skip(31 * DAY);
  await runtime.start();
  await eventually(() => home.files("captured"), 40_000).toEqual([]);
});

test("an old thread leaves nothing behind, and its idempotency key is free again", async () => {
  const { home, mailroom, passAfter, rowsIn } = await setUp(ALL);
  const { message_id } = await mailroom.ingest(
    await rawMail({ attachments: [{ filename: "a.bin", content: randomBytes(70_000) }] }),
  );
  await mailroom.reply({ message_id, body: "Answer" });
  home.drop("bad.json", { subject: "No recipient" });
  await send(mailroom, { idempotency_key: "k" });
  await passAfter(29);
  expect((await mailroom.enqueue(note({ idempotency_key: "k" }))).duplicate).toBe(true);
  await passAfter(2);
  for (const table of [
    "entries",
    "mails",
    "messages",
    "mailbox",
    "message_words",
    "events",
    "blobs",
    "thread_links",
    "circles",
  ])
    expect([table, await rowsIn(table)]).toEqual([table, 0]);
  expect(home.files("data/blobs")).toEqual([]);
  expect((await mailroom.enqueue(note({ idempotency_key: "k" }))).duplicate).toBe(false);
});

test("what is waiting, held, uncertain, starred or in a live thread stays whole", async () => {
  const smtp = await startSmtp();
  const guards = { approval: "unlisted", allow_recipients: ["@x.test"], hold_hours: 10_000 };
  const { home, clock, mailroom, passAfter } = await setUp({ ...ALL, ...guards, smtp_url: smtp.url });
  const [shared, image] = [randomBytes(70_000), randomBytes(70_000)];
  home.write("templates/t/template.html", '<img src="logo.png">');
  home.write("templates/t/logo.png", Buffer.concat([Buffer.from("89504e470d0a1a0a", "hex"), image]));
  await send(mailroom, { subject: "spent", ...attached(shared) });
  const uncertain = await send(mailroom, { subject: "uncertain", to: "hangup@x.test" });
  const live = await send(mailroom, { subject: "live" });
  await mailroom.mark([(await mailroom.receive({ subject: "starred" })).message_id], { starred: true });
  await mailroom.enqueue(note({ subject: "held", to: "a@other.test" }));
  await mailroom.enqueue(note({ subject: "pending", template: "t", ...attached(shared) }));
  await mailroom.enqueue(note({ subject: "digest", template: "t", unique_by: "x" }));
  clock.skip(20 * DAY);
  await mailroom.receive({ subject: "Re: live", inReplyTo: live.message_id });
  await passAfter(20);

  expect((await mailroom.list()).entries.map(({ subject }) => subject)).toEqual([
    "digest",
    "pending",
    "held",
    "live",
    "uncertain",
  ]);
  expect((await mailroom.inbox()).messages.map(({ subject }) => subject)).toEqual(["Re: live", "starred"]);
  expect([home.files("outbox/failed"), home.files("outbox/sent")]).toEqual([[`${uncertain.id}.json`], []]);
  expect((await mailroom.flush()).counts.sent).toBe(2);
  const { attachments } = smtp.received.find(({ parsed }) => parsed.subject === "pending").parsed;
  expect(attachments.map(({ content }) => content.byteLength).sort()).toEqual([70_000, 70_008]);
});

test.each(["before", "after"])("content that is admitted again just %s the sweep commits is not lost", async (when) => {
  const { home, store, runtime } = await setUp({});
  const content = randomBytes(70_000);
  const session = runtime.connect({ door: "library", agentId: "owner", name: () => "test" });
  const admit = () => session.enqueue(note(attached(content)));
  const { write } = store;
  // One is slipped in between the other's look at the content and its commit.
  const [outer, inner] =
    when === "before" ? [() => deleteUnnamedBlobs(store), admit] : [admit, () => deleteUnnamedBlobs(store)];
  home.write(`data/blobs/${sha256(content)}`, content);
  store.write = async (change) => {
    store.write = write;
    await inner();
    return write(change);
  };
  await outer();
  await session.flush();
  expect(content.equals(Buffer.from((await home.captured())[0].attachments[0].content))).toBe(true);
});

test("a task that may still escalate keeps its mail", async () => {
  const { boss, ann, skip } = await makeCrew(["boss", "ann"], { keep_messages_days: 1 });
  await boss.delegate([ann.address], { task_id: "open", escalate_to: ["person@x.test"] });
  await boss.send([ann.address], "Other");
  await eventually(async () => {
    await skip(2 * DAY);
    return ann.subjects();
  }).toEqual([expect.stringContaining("TASK:open")]);
});
