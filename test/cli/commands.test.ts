import { existsSync } from "node:fs";
import { deflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { makeHome, note } from "../support/home.js";
import { run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

const enqueue = async (home, fields, settings) =>
  (await run(home, ["enqueue", "-", "--json"], settings, { input: JSON.stringify(note(fields)) })).json();

test("enqueue, list, flush, show and retry take a mail through a failure to its arrival", async () => {
  const [home, smtp] = [makeHome(), await startSmtp()];
  const settings = { smtp_url: smtp.url };
  const { id } = await enqueue(home, { to: "refuse@x.test" }, settings);
  expect((await run(home, ["list"])).stdout).toMatch(new RegExp(`${id} +pending .* refuse@x.test +Hello`));
  expect(await run(home, ["flush"], settings)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/1 failed.*550 No such user/s),
  });

  smtp.state.relent = true;
  expect((await run(home, ["retry", id, "--json"], settings)).json().status).toBe("pending");
  const flush = await run(home, ["flush", "--json"], settings);
  expect([flush.code, flush.json().counts.sent]).toEqual([0, 1]);
  const { audit } = (await run(home, ["show", id, "--json"])).json();
  expect(audit.map(({ kind }) => kind)).toEqual(["enqueued", "attempt 1", "retried", "attempt 2"]);
  expect(audit[0]).toMatchObject({ detail: "door: cli", actor: expect.stringContaining("command line") });
  expect(audit[1]).toMatchObject({ actor: smtp.url, detail: expect.stringContaining("550 No such user") });
  expect((await run(home, ["show", id, "--raw"])).stdout).toBe(smtp.received[0].raw.toString());
  expect(await run(home, ["flush"], settings)).toMatchObject({ code: 0, stdout: "Nothing is due.\n" });
});

test("cancel ends a waiting entry, and an unknown id is an error", async () => {
  const home = makeHome();
  const { id } = await enqueue(home);
  expect((await run(home, ["cancel", id, "--json"])).json().status).toBe("cancelled");
  expect([home.files("outbox"), home.json(`outbox/failed/${id}.json`).status]).toEqual([[], "cancelled"]);
  const unknown = await run(home, ["show", "nope", "--json"]);
  expect([unknown.code, unknown.json().error.code]).toEqual([1, "not_found"]);
});

test.each([
  [["flsuh"], {}, /unknown command/],
  [["flush", "--nope"], {}, /unknown option/],
  [["list", "--status", "done"], {}, /pending/],
  [["flush"], { smtp_url: "mail.test:587" }, /MAILROOM_SMTP_URL must look like/],
])("%j with %j exits 2", async (args, settings, message) => {
  expect(await run(makeHome(), args, settings)).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringMatching(message),
  });
});

test("preview merges a digest's files, and stores nothing", async () => {
  const home = makeHome();
  home.write("templates/rows/template.html", "{{#each rows}}{{order}}={{value}} {{/each}}");
  const entry = (utc, value) => ({
    utc,
    email: { to: ["a@x.test"], subject: "Rows", template: "rows" },
    context: { "+rows": value },
  });
  home.write("b.json", entry("2026-01-01T00:00:02Z", "late"));
  home.write("a.json", entry("2026-01-01T00:00:01Z", "early"));
  const { mails } = (await run(home, ["preview", "--json", home.path("b.json"), home.path("a.json")])).json();
  expect(mails).toMatchObject([
    { from: "owner@mailroom.test", to: ["a@x.test"], cc: [], subject: "Rows", text: "1=early 2=late", attachments: [] },
  ]);
  expect(existsSync(home.path("data"))).toBe(false);
});

test("enqueue takes base64 of zlib-compressed JSON, as a file, on stdin or as the argument", async () => {
  const home = makeHome();
  const packed = (subject) => deflateSync(JSON.stringify(note({ subject }))).toString("base64");
  home.write("packed.txt", `${packed("file")}\r\n`);
  await run(home, ["enqueue", home.path("packed.txt")]);
  await run(home, ["enqueue", "-"], {}, { input: packed("stdin") });
  await run(home, ["enqueue", packed("argument")]);
  expect((await run(home, ["list", "--json"])).json().entries.map(({ subject }) => subject)).toEqual([
    "argument",
    "stdin",
    "file",
  ]);
  const bomb = deflateSync(Buffer.alloc(3_000_000, " ")).toString("base64");
  expect((await run(home, ["enqueue", "-", "--json"], { max_request_mb: 1 }, { input: bomb })).json().error.code).toBe(
    "too_large",
  );
});

test("OSA-Mailer's variables count only with --osa-env", async () => {
  const smtp = await startSmtp();
  const env = { SERVER: "127.0.0.1", PORT: String(smtp.port), AUTH: "noauth" };
  for (const [flags, status] of [
    [[], "captured"],
    [["--osa-env"], "sent"],
  ]) {
    const home = makeHome();
    home.drop("a.json", note());
    expect((await run(home, ["flush", "--json", ...flags], {}, { env })).json().counts[status]).toBe(1);
  }
});

test("approve shows what will leave, with nothing that a terminal would obey", async () => {
  const home = makeHome();
  const settings = { approval: "external" };
  const [kept, dropped] = [
    await enqueue(home, { body: "Seen\u001b[8m hidden" }, settings),
    await enqueue(home, {}, settings),
  ];
  expect((await run(home, ["approve", kept.id])).stdout).toContain("Seen\\u{1b}[8m hidden");
  const rejected = (await run(home, ["reject", dropped.id, "--reason", "Wrong tone", "--json"])).json();
  expect(rejected).toMatchObject({ status: "cancelled", error: expect.stringContaining("Wrong tone") });
  expect((await run(home, ["approve", dropped.id])).code).toBe(1);
  await run(home, ["flush"], settings);
  expect(await home.captured()).toMatchObject([{ messageId: kept.message_id }]);
  const { audit } = (await run(home, ["show", kept.id, "--json"])).json();
  expect(audit.map(({ kind }) => kind)).toEqual(["enqueued", "held", "approved", "attempt 1"]);
});
