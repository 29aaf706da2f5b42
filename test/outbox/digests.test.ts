import fs from "fs-extra";
import { expect, test } from "vitest";
import { eventually, makeHome, movableClock, open } from "../support/home.js";
import { run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

const event = (value, fields = {}) => ({
  to: ["a@x.test"],
  subject: "Events",
  template: "rows",
  context: { "+rows": value },
  ...fields,
});
const eventFile = (value, fields = {}) => ({
  email: { to: ["a@x.test"], subject: "Events", template: "rows" },
  context: { "+rows": value },
  ...fields,
});
const texts = async (home) => (await home.captured()).map(({ text }) => text.trim());

function homeWithRows(source = "{{#each rows}}{{value}};{{/each}}") {
  const home = makeHome();
  home.write("templates/rows/template.html", source);
  return home;
}

test("200 events are one readable mail with no template work, and each reports its message_id", async () => {
  const home = makeHome();
  const mailroom = await open(home);
  const entries = await Promise.all(
    Array.from({ length: 200 }, (_, n) =>
      mailroom.enqueue({ to: ["a@x.test"], subject: "Events", context: { "+items": { host: `host-${n}.`, load: n } } }),
    ),
  );
  expect(entries[0]).toMatchObject({
    status: "pending",
    reason: expect.stringContaining("digest"),
    not_before: expect.any(String),
  });
  expect((await mailroom.flush()).counts.captured).toBe(200);
  const mails = await home.captured();
  expect(mails).toHaveLength(1);
  expect(new Set(mails[0].text.match(/host-\d+\./g)).size).toBe(200);
  expect([...new Set(entries.map(({ message_id }) => message_id))]).toEqual([mails[0].messageId]);
});

test("files and calls share a digest, sorted by utc, and another envelope or unique_by has its own", async () => {
  const home = homeWithRows();
  const mailroom = await open(home);
  await mailroom.enqueue(event("call"));
  home.drop("b.json", eventFile("second", { utc: "2020-01-01T00:00:02Z" }));
  await mailroom.enqueue(event("apart", { unique_by: "x" }));
  await mailroom.enqueue(event("other", { cc: ["b@x.test"] }));
  home.drop("a.json", eventFile("first", { utc: "2020-01-01T01:00:01+01:00" }));
  await mailroom.flush();
  expect((await texts(home)).sort()).toEqual(["apart;", "first;second;call;", "other;"]);
});

test("entries with no +key are separate mails, however alike", async () => {
  const home = homeWithRows("Plain");
  for (const name of ["a", "b"]) home.drop(`${name}.json`, eventFile(0, { context: { a: 1 } }));
  await (await open(home)).flush();
  expect(await texts(home)).toEqual(["Plain", "Plain"]);
});

test("a digest closes by itself when its window ends", async () => {
  const home = homeWithRows();
  await (await open(home, { digest_seconds: 0.2 })).enqueue(event("a"));
  await eventually(() => texts(home)).toEqual(["a;"]);
});

test("one with its own window waits through a flush, unless the flush names it", async () => {
  const home = homeWithRows();
  const mailroom = await open(home);
  await mailroom.enqueue(event("a"));
  const { id } = await mailroom.enqueue(event("b", { digest_seconds: 3600 }));
  const scheduled = await mailroom.enqueue(event("c", { send_at: "2099-01-01T00:00Z" }));
  expect((await mailroom.flush()).counts).toMatchObject({ pending: 3, captured: 0 });
  await mailroom.flush({ ids: [id, scheduled.id] });
  expect(await texts(home)).toEqual(["a;b;"]);
});

test("digest_cron closes at that time in its zone, and times missed while down send once", async () => {
  const [home, clock] = [homeWithRows(), movableClock()];
  const first = await open(home, {}, { clock });
  const { not_before } = await first.enqueue(event("a", { digest_cron: "30 9 * * * Asia/Kolkata" }));
  expect(not_before).toMatch(/T04:00:00.000Z$/);
  await first.close();
  home.drop("b.json", eventFile("b", { digest_cron: "CRON_TZ=Asia/Kolkata 30 9 * * *" }));
  clock.skip(3 * 86_400);
  const second = await open(home, {}, { clock });
  await eventually(() => texts(home)).toEqual(["a;b;"]);
  const next = await second.enqueue(event("c", { digest_cron: "30 9 * * * Asia/Kolkata" }));
  expect(Date.parse(next.not_before)).toBeGreaterThan(clock.now());
});

test("an entry can be cancelled alone, by id or by deleting its file", async () => {
  const home = homeWithRows();
  const mailroom = await open(home);
  const ids = [];
  for (const value of ["a", "b", "c"]) ids.push((await mailroom.enqueue(event(value))).id);
  expect(await mailroom.cancel(ids[0])).toMatchObject({ status: "cancelled", message_id: null });
  fs.removeSync(
    home.path(
      "outbox",
      home.files("outbox").find((name) => name.includes(ids[1])),
    ),
  );
  expect((await mailroom.flush()).counts).toMatchObject({ cancelled: 2, captured: 1 });
  expect(await texts(home)).toEqual(["c;"]);
});

test("cancelling an entry of an approved digest composes it again, and voids the approval", async () => {
  const home = homeWithRows();
  const mailroom = await open(home, { approval: "external", dispatch: "manual" });
  const [a, b] = [await mailroom.enqueue(event("a")), await mailroom.enqueue(event("b"))];
  expect((await mailroom.flush()).counts.held).toBe(2);
  await run(home, ["approve", a.id]);
  await mailroom.cancel(a.id);
  await mailroom.flush();
  expect(await mailroom.show(b.id)).toMatchObject({ status: "held", mail: { text: "b;" } });
});

test("an entry that arrives while its digest is being sent starts the next one", async () => {
  const home = homeWithRows();
  let late;
  const onData = async () => {
    late ??= await mailroom.enqueue(event("late"));
  };
  const smtp = await startSmtp({ hooks: { onData } });
  const mailroom = await open(home, { smtp_url: smtp.url });
  const early = await mailroom.enqueue(event("early"));
  await mailroom.flush();
  expect(late.message_id).not.toBe(early.message_id);
  await mailroom.flush();
  expect(smtp.received.map(({ parsed }) => parsed.text.trim())).toEqual(["early;", "late;"]);
});

test("a conflicting or unrenderable entry fails alone, with its bytes kept", async () => {
  const home = homeWithRows("<!--TEMPLATE tera-->{{ title }}:{% for row in rows %}{{ row.value.name }};{% endfor %}");
  const files = [
    { title: "T", "+rows": { name: "a" } },
    { "+rows": { nameless: 1 } },
    { rows: [], "+other": 1 },
    { "+rows": { name: "b" } },
  ];
  for (const [n, context] of files.entries())
    home.drop(`${n}.json`, eventFile(0, { context, utc: `2020-01-01T00:00:0${n}Z` }));
  const mailroom = await open(home);
  const { entries } = await mailroom.flush();
  expect(entries.map(({ error }) => error)).toEqual([
    null,
    expect.stringContaining("row.value.name"),
    expect.stringContaining('"+rows"'),
    null,
  ]);
  expect(await texts(home)).toEqual(["T:a;b;"]);
  expect(home.json("outbox/failed/1.json")).toEqual(eventFile(0, { context: files[1], utc: "2020-01-01T00:00:01Z" }));

  await mailroom.enqueue(event(0, { context: files[0] }));
  await expect(mailroom.enqueue(event({ nameless: 1 }))).rejects.toMatchObject({ code: "template_error" });
});

test("past the entry limit a new digest starts", async () => {
  const home = homeWithRows();
  const mailroom = await open(home, { max_digest_entries: 2 });
  for (const value of "abcde") await mailroom.enqueue(event(value));
  await mailroom.flush();
  expect(await texts(home)).toEqual(["a;b;", "c;d;", "e;"]);
});

test("entries that are too much for one render are split over mails, and none is lost", async () => {
  const home = homeWithRows();
  const mailroom = await open(home, { max_render_mb: 0.01, dispatch: "manual" });
  const ids = [];
  for (const letter of "abcde") ids.push((await mailroom.enqueue(event(letter.repeat(4000)))).id);
  expect((await mailroom.flush({ ids })).counts.captured).toBe(5);
  expect((await texts(home)).join("").replace(/(.)\1+/g, "$1")).toBe("a;b;c;d;e;");
});

test("a template that never ends fails its own entry, and other mail goes", async () => {
  const home = homeWithRows(
    "<!--TEMPLATE liquid-->{% for a in (1..9999) %}{% for b in (1..9999) %}{% for c in (1..9999) %}{% endfor %}{% endfor %}{% endfor %}",
  );
  home.drop("slow.json", eventFile(1));
  home.drop("plain.json", { to: "a@x.test", subject: "Plain", body: "Plain" });
  const { counts } = await (await open(home, { max_render_seconds: 0.3 })).flush();
  expect(counts).toMatchObject({ failed: 1, captured: 1 });
  expect(home.read("outbox/failed/slow.json.error.txt")).toMatch(/MAILROOM_MAX_RENDER/);
});

test("an entry with a key that failed alone can be retried once its template is mended", async () => {
  const home = homeWithRows("<!--TEMPLATE tera-->{{ typo }}");
  home.drop("a.json", eventFile("a", { idempotency_key: "k" }));
  const mailroom = await open(home);
  const [{ id }] = (await mailroom.flush()).entries;
  home.write("templates/rows/template.html", "Mended");
  await mailroom.retry(id);
  await mailroom.flush();
  expect(await texts(home)).toEqual(["Mended"]);
});

test("a file that changes between two entries goes in both versions", async () => {
  const home = homeWithRows();
  const mailroom = await open(home);
  for (const text of ["one", "one", "two"]) {
    home.write("attachments/r.txt", text);
    await mailroom.enqueue(event(text, { attachments: [{ path: "r.txt" }] }));
  }
  await mailroom.flush();
  expect((await home.captured())[0].attachments.map(({ content }) => Buffer.from(content).toString())).toEqual([
    "one",
    "two",
  ]);
});
