import fs from "fs-extra";
import { expect, onTestFinished, test, vi } from "vitest";
import { rewriteSynced } from "../../src/core/durable.js";
import { eventually, inLedger, makeHome, note, open } from "../support/home.js";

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

test("a flush sends a file whose name still belongs to a mail with an unfinished receipt", async () => {
  const { home, mailroom, name } = await enqueued();
  fs.removeSync(home.path("outbox/sent"));
  home.write("outbox/sent", "in the way");
  await mailroom.flush();
  await mailroom.close();
  fs.removeSync(home.path("outbox/sent"));
  await inLedger(home, `update outbox_files set close_at = ${Date.now() + 1500}`);
  home.drop(name, note({ subject: "Second" }));
  const { entries } = await (await open(home, { dispatch: "manual" })).flush();
  expect(entries).toMatchObject([{ subject: "Second", status: "captured" }]);
});

test("a file that could not be written over has its former bytes", async () => {
  const home = makeHome();
  home.write("file", "former");
  const sync = vi.spyOn(fs, "fsync").mockRejectedValue(new Error("no space"));
  onTestFinished(() => sync.mockRestore());
  await expect(rewriteSynced(home.path("file"), "new and longer", Buffer.from("former"))).rejects.toThrow("no space");
  expect(home.read("file")).toBe("former");
});
