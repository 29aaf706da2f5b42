import { setTimeout as sleep } from "node:timers/promises";
import fs from "fs-extra";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { rewriteSynced } from "../../src/core/durable.js";
import { PATIENCE_MS } from "../../src/outbox/receipts.js";
import { gate } from "../support/gate.js";
import { eventually, inLedger, makeHome, movableClock, note, open } from "../support/home.js";

async function enqueued() {
  const home = makeHome();
  const mailroom = await open(home, { dispatch: "manual", lease_seconds: 1 });
  const name = `${(await mailroom.enqueue(note())).id}.json`;
  return { home, mailroom, name, receipt: () => home.json(`outbox/sent/${name}`) };
}

const WHOLE = { ...note(), status: "captured" };

test("a receipt leaves alone another name of the entry's file, such as a backup's hard link", async () => {
  const { home, mailroom, name, receipt } = await enqueued();
  const before = home.read(`outbox/${name}`);
  fs.linkSync(home.path("outbox", name), home.path("copy.json"));
  await mailroom.flush();
  expect(home.read("copy.json")).toBe(before);
  expect(receipt()).toMatchObject(WHOLE);
});

test("a receipt makes sent/ again when it is missing", async () => {
  const { home, mailroom, receipt } = await enqueued();
  fs.removeSync(home.path("outbox/sent"));
  await mailroom.flush();
  expect([receipt(), home.files("outbox")]).toMatchObject([WHOLE, []]);
});

test("a receipt that was stopped after the entry's file was written over is finished, once and whole", async () => {
  const { home, mailroom, name, receipt } = await enqueued();
  fs.removeSync(home.path("outbox/sent"));
  home.write("outbox/sent", "in the way");
  await mailroom.flush();
  expect(home.files("outbox")).toEqual([expect.stringMatching(/\.done$/), "sent"]);
  fs.removeSync(home.path("outbox/sent"));
  await eventually(() => [home.files("outbox"), home.files("outbox/sent")]).toEqual([[], [name]]);
  expect(receipt()).toMatchObject(WHOLE);
});

/** A new file under the name of a mail whose receipt another process has claimed for this long. */
async function nameHeldFor(milliseconds) {
  const { home, mailroom, name } = await enqueued();
  fs.removeSync(home.path("outbox/sent"));
  home.write("outbox/sent", "in the way");
  await mailroom.flush();
  await mailroom.close();
  fs.removeSync(home.path("outbox/sent"));
  await inLedger(home, `update outbox_files set close_at = ${Date.now() + milliseconds}`);
  home.drop(name, note({ subject: "Second" }));
  return { home, name, mailroom: await open(home, { dispatch: "manual" }) };
}

test("a flush sends a file whose name still belongs to a mail with an unfinished receipt", async () => {
  const { mailroom } = await nameHeldFor(1500);
  expect(await mailroom.flush()).toMatchObject({ entries: [{ subject: "Second", status: "captured" }], warnings: [] });
});

test("a flush tells of a file whose name stays held, and sends the other mail", async () => {
  const { home, name, mailroom } = await nameHeldFor(600_000);
  home.drop("other.json", note({ subject: "Other" }));
  expect(await mailroom.flush({ timeout_seconds: 5 })).toMatchObject({
    entries: [{ subject: "Other", status: "captured" }],
    warnings: [expect.stringContaining(name)],
  });
});

test("a wait for an entry ends only once the dispatcher has deleted its file", async () => {
  const home = makeHome();
  const mailroom = await open(home);
  const unlink = fs.unlink;
  const slow = vi.spyOn(fs, "unlink").mockImplementation((path) => sleep(500).then(() => unlink(path)));
  onTestFinished(() => slow.mockRestore());
  home.drop("a.json", note());
  await eventually(() => slow.mock.calls).toHaveLength(1);
  await mailroom.waitFor((await mailroom.list()).entries[0].id, 20);
  expect(home.files("outbox")).toEqual([]);
});

test("a file that could not be written over has its former bytes", async () => {
  const home = makeHome();
  home.write("file", "former");
  const sync = vi.spyOn(fs, "fsync").mockRejectedValue(new Error("no space"));
  onTestFinished(() => sync.mockRestore());
  await expect(rewriteSynced(home.path("file"), "new and longer", Buffer.from("former"))).rejects.toThrow("no space");
  expect(home.read("file")).toBe("former");
});

describe("while the disk is slow over a receipt", () => {
  async function stalled(options) {
    const home = makeHome();
    const mailroom = await open(home, { lease_seconds: 1 }, options);
    const [disk, { fsync }] = [gate(), fs];
    let isStalled = false;
    const slow = vi.spyOn(fs, "fsync").mockImplementation(async (file) => {
      if (!isStalled && home.files("outbox").some((name) => name.endsWith(".done"))) {
        isStalled = true;
        await disk.opened;
      }
      return fsync(file);
    });
    onTestFinished(() => slow.mockRestore());
    home.drop("a.json", note());
    await eventually(() => isStalled).toBe(true);
    return { home, mailroom, disk };
  }

  test("the claim on it is renewed", async () => {
    let now = Date.now();
    const { home } = await stalled({ clock: { now: () => now } });
    const claimedUntil = async () => Number((await inLedger(home, "select close_at from outbox_files"))[0].close_at);
    const first = await claimedUntil();
    now += 1000;
    await eventually(claimedUntil).toBe(first + 1000);
  });

  test("a flush waits for it, for longer than it would for another process", async () => {
    const now = Date.now();
    const { home, mailroom, disk } = await stalled({ clock: { now: () => now } });
    const flushed = mailroom.flush().then(() => home.files("outbox/sent"));
    await sleep(PATIENCE_MS + 1000);
    disk.open();
    expect(await flushed).toEqual(["a.json"]);
  });

  test("a process that takes it over leaves no second receipt", async () => {
    const { home, mailroom, disk } = await stalled();
    const clock = movableClock();
    clock.skip(60);
    await open(home, {}, { clock });
    await eventually(() => home.files("outbox/sent")).toEqual(["a.json"]);
    disk.open();
    await mailroom.close();
    expect(home.files("outbox/sent")).toEqual(["a.json"]);
  });
});
