import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import fs from "fs-extra";
import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { mountDisk } from "../support/disks.js";
import { eventually, makeHome, note } from "../support/home.js";
import { overStdio, run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

const CHECK_LEDGER =
  "import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute('pragma integrity_check').fetchone())";

/** Mounts a small disk at `folder` in a new home. */
async function setUp(folder, { hooks, settings } = {}) {
  const home = makeHome();
  const disk = mountDisk(home.path(folder));
  const smtp = await startSmtp({ hooks });
  const agent = await overStdio(home, { smtp_url: smtp.url, ...settings });
  const entries = async () => (await agent.call("outbox_list", { limit: 100 })).entries.reverse();
  return {
    home,
    disk,
    smtp,
    agent,
    entries,
    send: (subject, fields) => agent.call("email_enqueue", note({ subject, wait_seconds: 30, ...fields })),
    /** These mails and no others were sent, once each, and the home is sound. */
    async expectOnly(subjects) {
      const sent = subjects.map((subject) => ({ subject, status: "sent" }));
      await eventually(entries, 60_000).toMatchObject(sent);
      await eventually(() => home.files("outbox"), 60_000).toEqual([]);
      expect(smtp.subjects().sort()).toEqual([...subjects].sort());
      expect(home.files("outbox/sent").map((name) => home.json(`outbox/sent/${name}`))).toMatchObject(sent);
      expect(home.files("outbox/failed")).toEqual([]);
      await agent.client.close();
      expect(await succeed("/usr/bin/python3", ["-c", CHECK_LEDGER, home.path("data/ledger.db")])).toBe("ok\n");
    },
  };
}

const storageError = (words) => ({ code: "storage_error", retryable: true, message: expect.stringMatching(words) });

test.each([
  ["the whole home", ""],
  ["the outbox alone", "outbox"],
  ["the ledger alone", "data"],
])("a full disk under %s refuses the enqueue, and the same process recovers", async (_name, folder) => {
  const { home, disk, agent, send, entries, expectOnly } = await setUp(folder);
  await send("before");

  disk.fill();
  const fields = note({ subject: "after", idempotency_key: "k" });
  expect(await agent.refusal("email_enqueue", fields)).toMatchObject(storageError(/full/));
  expect(home.files("outbox").filter((name) => name !== ".ballast")).toEqual([]);
  expect(await entries()).toMatchObject([{ subject: "before" }]);

  disk.free();
  expect(await send("after", fields)).toMatchObject({ status: "sent", duplicate: false });
  await expectOnly(["before", "after"]);
});

test("an attachment that does not fit is refused, and gives back the space that it took", async () => {
  const { home, disk, smtp, agent, send, expectOnly } = await setUp("");
  const file = randomBytes(3_000_000);
  const attachments = [{ filename: "large.bin", content: file.toString("base64") }];

  disk.fill(2_000_000);
  expect(await agent.refusal("email_enqueue", note({ attachments }))).toMatchObject(storageError(/full/));
  const { bavail, bsize } = fs.statfsSync(home.root);
  expect(bavail * bsize).toBeGreaterThan(1_500_000);

  disk.free();
  await send("large", { attachments });
  expect(Buffer.from(smtp.received[0].parsed.attachments[0].content).equals(file)).toBe(true);
  await expectOnly(["large"]);
});

test("wherever in a mail's way the space runs out, it is either refused or sent once", async () => {
  const { disk, agent, expectOnly } = await setUp("", { settings: { retry_base_seconds: 0.2, lease_seconds: 1 } });
  const [accepted, refusals] = [[], []];
  for (let pages = 0; pages < 90; pages += 3) {
    disk.fill(pages * 4096);
    const fields = note({ subject: `${pages} pages`, wait_seconds: 0.2 });
    const result = await agent.client.callTool({ name: "email_enqueue", arguments: fields });
    if (result.isError) refusals.push(JSON.parse(result.content[0].text).error.code);
    else accepted.push(fields.subject);
  }
  disk.free();
  expect(new Set(refusals)).toEqual(new Set(["storage_error"]));
  expect(accepted).not.toEqual([]);
  await expectOnly(accepted);
});

test("a read-only outbox refuses the enqueue, and the same process recovers", async () => {
  const { home, disk, agent, send, entries, expectOnly } = await setUp("outbox");
  await send("before");

  disk.remount("ro");
  expect(await agent.refusal("email_enqueue", note())).toMatchObject(storageError(/cannot be written/));
  expect(home.files("outbox")).toEqual([]);
  expect(await entries()).toMatchObject([{ subject: "before" }]);

  disk.remount("rw");
  await send("after");
  await expectOnly(["before", "after"]);
});

test("a file that cannot leave a read-only outbox is sent once, however often the outbox is read", async () => {
  const { home, disk, smtp, agent, expectOnly } = await setUp("outbox", { settings: { dispatch: "manual" } });
  await agent.call("email_enqueue", note({ subject: "stuck" }));

  disk.remount("ro");
  expect((await agent.call("email_flush")).counts.sent).toBe(1);
  await agent.call("email_flush");
  await run(home, ["flush"], { smtp_url: smtp.url });
  expect(home.files("outbox")).toHaveLength(1);

  disk.remount("rw");
  await expectOnly(["stuck"]);
});

test("when the disk fills between the server's 250 and its record, the mail ends as sent, once", async () => {
  const hooks = {};
  const settings = { lease_seconds: 1, retry_base_seconds: 0.2 };
  const { home, disk, smtp, agent, entries, expectOnly } = await setUp("data", { hooks, settings });
  hooks.onData = () => disk.fill();
  await agent.call("email_enqueue", note({ subject: "in flight" }));

  await eventually(() => home.read("logs/mailroom.log")).toMatch(/cannot be recorded yet/);
  // Past the lease, which cannot be renewed either.
  await sleep(2000);
  expect(await entries()).toMatchObject([{ status: "sending" }]);
  expect(smtp.received).toHaveLength(1);

  disk.free();
  await expectOnly(["in flight"]);
});
