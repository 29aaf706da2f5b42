import { crc32 } from "node:zlib";
import fs from "fs-extra";
import { describe, expect, test } from "vitest";
import { largeBlobs, makeHome, note, onPostgres, open, send } from "../support/home.js";
import { overStdio } from "../support/processes.js";

describe("idempotency", () => {
  test("the same call twice is one mail, and other content under its key is a conflict", async () => {
    const home = makeHome();
    const mailroom = await open(home);
    home.write("attachments/a.txt", "a");
    const fields = note({ idempotency_key: "k", attachments: [{ path: "a.txt" }] });
    const first = await send(mailroom, fields);
    fs.removeSync(home.path("attachments/a.txt"));
    expect(await mailroom.enqueue(fields)).toMatchObject({ id: first.id, status: "captured", duplicate: true });
    await expect(mailroom.enqueue({ ...fields, body: "Other" })).rejects.toMatchObject({
      code: "idempotency_conflict",
    });
    expect([home.files("captured").length, home.files("outbox")]).toEqual([1, []]);
  });

  test("the same calls at once from two processes are one mail each", async () => {
    const home = makeHome();
    const agents = await Promise.all([1, 2].map(() => overStdio(home, { dispatch: "manual" })));
    const keys = Array.from({ length: 15 }, (_, index) => `k${index}`);
    const [a, b] = await Promise.all(
      agents.map((agent) =>
        Promise.all(keys.map((key) => agent.call("email_enqueue", note({ idempotency_key: key })))),
      ),
    );
    expect(a.map(({ id }) => id)).toEqual(b.map(({ id }) => id));
    expect([...a, ...b].filter(({ duplicate }) => duplicate)).toHaveLength(15);
    expect(home.files("outbox")).toHaveLength(15);
  });
});

describe("attachments by path", () => {
  test("what was accepted is what leaves, and large content is stored once", async () => {
    const home = makeHome();
    const mailroom = await open(home, { dispatch: "manual" });
    home.write("attachments/sub/report.csv", "1".repeat(100_000));
    for (const path of ["sub\\report.csv", "attachments/sub/report.csv", home.path("attachments/sub/report.csv")]) {
      await mailroom.enqueue(note({ attachments: [{ path }] }));
    }
    home.write("attachments/sub/report.csv", "changed");
    await mailroom.flush();
    const parts = (await home.captured()).map(({ attachments: [part] }) => [
      part.filename,
      part.mimeType,
      part.content.byteLength,
    ]);
    expect(parts).toEqual(Array(3).fill(["report.csv", "text/csv", 100_000]));
    expect(await largeBlobs(home)).toHaveLength(1);
  });

  test("a path outside the roots is refused: directly, by .. or by a link", async () => {
    const home = makeHome();
    const mailroom = await open(home);
    home.write("private.txt", "private");
    home.write("attachments-2/a.txt", "private");
    fs.symlinkSync(home.path("private.txt"), home.path("attachments/link.txt"));
    fs.symlinkSync(home.root, home.path("attachments/up"));
    for (const path of [
      home.path("private.txt"),
      "../private.txt",
      "attachments/../private.txt",
      "link.txt",
      "up/private.txt",
      "attachments-2/a.txt",
    ]) {
      await expect(mailroom.enqueue(note({ attachments: [{ path }] }))).rejects.toMatchObject({
        code: "attachment_not_allowed",
      });
    }
    await expect(mailroom.enqueue(note({ attachments: [{ path: "missing.txt" }] }))).rejects.toThrow(/does not exist/);
  });

  test("the ledger and the settings are never sent, even from a root that holds them", async () => {
    const home = makeHome();
    home.write("mailroom.json", { attachment_roots: ["."] });
    home.write("fine.txt", "fine");
    const mailroom = await open(home);
    for (const path of ["mailroom.json", onPostgres ? "data/node.json" : "data/ledger.db", "templates"]) {
      await expect(mailroom.enqueue(note({ attachments: [{ filename: "a", path }] }))).rejects.toMatchObject({
        code: "attachment_not_allowed",
      });
    }
    expect((await send(mailroom, { attachments: [{ path: "fine.txt" }] })).status).toBe("captured");
  });
});

test("a templated entry's file has OSA-Mailer's format and name", async () => {
  const home = makeHome();
  const { id } = await (await open(home, { dispatch: "manual" })).enqueue(
    note({ template: "alert", context: { title: "Ü" } }),
  );
  const [name] = home.files("outbox");
  const { email, utc, context } = home.json(`outbox/${name}`);
  expect(Object.keys(email).join()).toBe(
    "system,subsystem,from,to,cc,bcc,reply_to,subject,template,alternative_content,attachments,unique_by",
  );
  const hex = [crc32(JSON.stringify(email)), BigInt(Date.parse(utc)) * 1_000_000n].map((number) => number.toString(16));
  expect([name, context]).toEqual([
    `${hex.join(".")}.${id}.${crc32(home.read(`outbox/${name}`)).toString(16)}.json`,
    { title: "Ü" },
  ]);
});

test("with a real transport, mail that names no sender is refused until there is one", async () => {
  const mailroom = await open(makeHome(), { from: undefined, smtp_url: "smtp://127.0.0.1:1", dispatch: "manual" });
  await expect(mailroom.enqueue(note())).rejects.toThrow(/MAILROOM_FROM/);
  expect((await mailroom.enqueue(note({ from: "me@x.test" }))).status).toBe("pending");
});

test("an outbox that cannot be written refuses the entry, and recovers", async () => {
  const home = makeHome();
  const mailroom = await open(home);
  await mailroom.flush();
  fs.removeSync(home.path("outbox"));
  home.write("outbox", "a file in the folder's place");
  await expect(mailroom.enqueue(note())).rejects.toMatchObject({ code: "storage_error", retryable: true });
  fs.removeSync(home.path("outbox"));
  await send(mailroom);
  expect((await mailroom.list()).entries).toMatchObject([{ status: "captured" }]);
});
