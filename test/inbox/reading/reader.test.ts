// The reader under bad input, at its limits, and as part of a process.
import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { packageRoot } from "../../../src/core/package.js";
import { createWorkerQueue } from "../../../src/core/worker-queue.js";
import { createReader } from "../../../src/inbox/reading/reader.js";
import { file, html, mail, multipart, part, plain, sharedReader } from "./mails.js";

const reader = sharedReader();
const flagged = (words: string) => ({
  malformed: true,
  warnings: expect.arrayContaining([expect.stringContaining(words)]),
});
const nested = (levels: number, wrap: (inner: Buffer) => Buffer) =>
  Array.from({ length: levels }).reduce<Buffer>(wrap, plain("Core"));
// An HTML parser searches all open elements at each tag, so this would take hours.
const ENDLESS = "<div>".repeat(1_000_000);

describe("malformed mail", () => {
  it.each([
    ["nothing", Buffer.alloc(0)],
    ["binary", Buffer.from([0, 255, 13, 254, 1])],
  ])("that is %s is flagged", async (_, raw) => {
    expect(await reader.readMail(raw)).toMatchObject({ from: null, messageId: null, ...flagged("From") });
  });

  it("keeps a body that lacks its blank line, and the headers after a stray line", async () => {
    const raw = Buffer.from("From: a@x.test\nstray\nSubject: Kept\nHello there\nNote: second line");
    expect(await reader.readMail(raw)).toMatchObject({
      subject: "Kept",
      text: "Hello there\nNote: second line",
      ...flagged("not a field"),
    });
  });

  it("keeps what arrived of a mail that was cut short", async () => {
    const raw = mail(multipart("mixed", plain("First"), plain("Second part")));
    const result = await reader.readMail(raw.subarray(0, raw.indexOf(" part")));
    expect(result).toMatchObject({ text: "First\n\nSecond", ...flagged("closing boundary") });
  });

  it("never shows raw MIME when the boundary is wrong", async () => {
    const body = multipart("mixed", html("<p hidden>Unseen</p>"))
      .toString()
      .replace(/boundary="/, "$&x");
    const result = await reader.readMail(mail(Buffer.from(body)));
    expect(result).toMatchObject({ text: "", attachments: [{ filename: "attachment-1.bin" }], ...flagged("boundary") });
  });

  it("settles on any mutation of a real mail", async () => {
    const seed = mail(
      multipart(
        "mixed",
        multipart(
          "alternative",
          plain("a \n> b", "; format=flowed"),
          html("<style>a{color:red}</style><td>é<a href=x:>b"),
        ),
        file("text/calendar", "BEGIN:VEVENT\nDTSTART:20260303", { "Content-Disposition": "inline; filename*=a''%41" }),
        part({ "Content-Type": "message/delivery-status" }, "Final-Recipient: utf-8; \\x{41}@x.test\nAction: failed"),
        part({ "Content-Type": "message/rfc822" }, mail("Inner")),
      ),
      { Subject: "=?utf-8?B?w7w=?=", References: "<a@x.test> (b)" },
    );
    const insert = fc.oneof(
      fc.uint8Array({ maxLength: 6 }),
      fc.constantFrom("\n", "\n\n", '"', "(", "<", ";", "=?", "--", "\\", "\u200b").map((text) => Buffer.from(text)),
    );
    const edits = fc.array(fc.tuple(fc.nat(seed.length), fc.nat(30), insert), { minLength: 1, maxLength: 8 });
    const settles = fc.asyncProperty(edits, async (list) => {
      const raw = list.reduce(
        (bytes, [at, length, added]) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + length)]),
        seed,
      );
      const result = await reader.readMail(raw);
      expect(result.warnings.join()).not.toContain("was not read");
      expect(result.contentKey).toMatch(/^[0-9a-f]{64}$/);
      expect(result.subject).not.toMatch(/\p{Cc}/u);
      for (const id of result.references) expect(id).toMatch(/^<[!-~]+>$/);
      if (result.malformed) expect(result.warnings).not.toEqual([]);
    });
    await fc.assert(settles, { seed: 5322, numRuns: 400 });
  });
});

describe("a limit is named, and the headers are kept", () => {
  it.each([
    ["30 levels", () => mail(nested(500, (inner) => multipart("mixed", inner)))],
    ["limit of 1000", () => mail(multipart("mixed", ...Array(5000).fill(plain("x"))))],
    ["2000 fields", () => mail(Buffer.from(`${"X-Pad: x\r\n".repeat(5000)}\r\nHello`))],
    ["1 MB", () => mail("Hello", { "X-Pad": "x".repeat(2_000_000) })],
    ["100 MB", () => Buffer.concat([mail(""), Buffer.alloc(101 * 2 ** 20, "x")])],
  ])("past %s", async (limit, raw) => {
    expect(await reader.readMail(raw())).toMatchObject({ messageId: "<one@origin.test>", ...flagged(limit) });
  });

  it("for mail attached to mail without end", async () => {
    const result = await reader.readMail(
      mail(nested(200, (inner) => part({ "Content-Type": "message/rfc822" }, inner))),
    );
    expect(result).toMatchObject({ subject: "Status", warnings: [expect.stringContaining("5 levels")] });
  });

  it("for a very long text", async () => {
    const result = await reader.readMail(mail("word ".repeat(500_000)));
    expect(result.text).toHaveLength(2_000_000);
    expect(result.warnings).toEqual([expect.stringContaining("2000000 characters")]);
  });

  it("when reading overruns, and the next mail is read by a new worker", async () => {
    const hasty = createReader({ seconds: 1 });
    onTestFinished(() => hasty.close());
    const attachment = file("application/pdf", "%PDF-", {});
    expect(await hasty.readMail(mail(multipart("mixed", html(ENDLESS), attachment)))).toMatchObject({
      subject: "Status",
      text: "",
      attachments: [{ content: Buffer.from("%PDF-") }],
      ...flagged("limit of 1 second"),
    });
    expect(
      await hasty.readAttachment({ filename: "", contentType: "text/html", content: Buffer.from(ENDLESS) }),
    ).toEqual({
      kind: "other",
      reason: expect.stringContaining("limit of 1 second"),
    });
    expect(await hasty.readMail(mail("Next"))).toMatchObject({ text: "Next", malformed: false });
  });
});

it.each([{ heapMb: 64 }, { heapMb: 2048, growthMb: 64 }])("replaces a worker that passes %j", async (memory) => {
  const queue = createWorkerQueue({ file: "dist/read-worker.js", ...memory });
  onTestFinished(() => queue.close());
  await expect(queue.run({ kind: "mail", raw: mail(html("<br>".repeat(3_000_000))) }, 50)).rejects.toMatchObject({
    kind: "memory",
    message: expect.stringContaining("64 MB"),
  });
  expect(await queue.run({ kind: "mail", raw: mail("Next") }, 50)).toMatchObject({ text: "Next" });
});

it("lets a process that never closes it exit, with nothing on stdout", async () => {
  // Inside the package, where the bundle finds its worker and its dependencies.
  const folder = await mkdtemp(join(packageRoot, "node_modules/.reading-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const contents = `import { createReader } from "./src/inbox/reading/reader.ts";
    const content = Buffer.from("%PDF-1.4 damaged");
    console.error((await createReader().readAttachment({ filename: "", contentType: "", content })).reason);`;
  const outfile = join(folder, "main.mjs");
  await build({
    stdin: { contents, resolveDir: packageRoot },
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
  });
  expect(await promisify(execFile)(process.execPath, [outfile])).toEqual({
    stdout: "",
    stderr: "The file is damaged.\n",
  });
});
