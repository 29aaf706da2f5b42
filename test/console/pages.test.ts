import { expect, test } from "vitest";
import { makeHome, note, open } from "../support/home.js";
import { KEY, serveConsole } from "./visitor.js";

async function setUp(settings = { approval: "external" }, served = {}) {
  const home = makeHome();
  const mailroom = await open(home, { dispatch: "manual", api_key: KEY, ...settings });
  const operator = await (await serveConsole(home, { ...settings, ...served })).signIn();
  const items = async (path = "/approvals") =>
    [...(await operator.text(path)).matchAll(/type="checkbox" name="item" value="([^"]+)"/g)].map(([, item]) => item);
  const decide = async (verb, chosen, more = []) =>
    (await operator.post(`/approvals/${verb}`, [...chosen.map((item) => ["item", item]), ...more])).json();
  const statuses = async () => (await mailroom.list()).entries.map(({ status }) => status).reverse();
  return { mailroom, operator, items, decide, statuses };
}

test("a digest is one item, and a decision on what it said before it changed is void", async () => {
  const { mailroom, operator, items, decide, statuses } = await setUp();
  const piece = (title) => note({ body: undefined, template: "digest", context: { "+items": [{ title }] } });
  const first = await mailroom.enqueue(piece("one"));
  for (const title of ["two", "three"]) await mailroom.enqueue(piece(title));
  await mailroom.flush();
  const shown = await items();
  expect(shown).toHaveLength(1);
  const [, frame] = (await operator.text("/approvals")).match(/<iframe[^>]* src="\/console([^"]+)"/);
  expect(await operator.text(frame)).toContain("three");

  await mailroom.cancel((await mailroom.list()).entries[0].id);
  await mailroom.flush();
  expect((await decide("approve", shown)).error.message).toContain("has changed since it was shown");
  expect((await operator.get(frame)).status).toBe(404);
  expect((await decide("approve", [first.id])).error.code).toBe("invalid_argument");
  expect(await statuses()).toEqual(["held", "held", "cancelled"]);
  expect(await decide("approve", await items())).toEqual({ notice: "1 mail approved." });
  expect(await statuses()).toEqual(["pending", "pending", "cancelled"]);
});

test("bulk approval passes over a secret and what is already decided, and says so", async () => {
  const { mailroom, operator, items, decide, statuses } = await setUp();
  await mailroom.enqueue(note({ subject: KEY, body: undefined, html: `<p>${KEY}</p>` }));
  const gone = await mailroom.enqueue(note());
  await mailroom.enqueue(note());
  const shown = await items();
  const [, frame] = (await operator.text("/approvals")).match(/<iframe[^>]* src="\/console([^"]+)"/);
  for (const path of ["", "/approvals", "/queue", "/mail", `/queue/${shown[0].split(":")[0]}`, frame]) {
    const text = await operator.text(path);
    expect([text.includes(KEY), text.includes("[secret]")], path).toEqual([false, true]);
  }
  await mailroom.cancel(gone.id);
  const { notice, problem } = await decide("approve", shown);
  expect(notice).toMatch(/^1 mail approved\. 2 not: Mail that contains a secret.* is cancelled, not held/);
  expect(problem).toBe(true);
  expect(await statuses()).toEqual(["held", "cancelled", "pending"]);
  await decide("approve", [shown[0]], [["opened", "1"]]);
  expect(await statuses()).toEqual(["pending", "cancelled", "pending"]);
});

test("in read-only mode pages and previews work, and every change is refused", async () => {
  const { mailroom, operator, items, statuses } = await setUp(undefined, { read_only: true });
  const { id } = await mailroom.enqueue(note());
  await mailroom.addAgent("bot");
  const [item] = await items();
  const changes = [
    ...["/pause", "/resume", "/approvals/approve", "/approvals/reject", `/queue/${id}/cancel`, `/queue/${id}/retry`],
    ...[
      "",
      "/bot/keys",
      "/bot/rotate",
      "/bot/revoke",
      "/bot/guards",
      "/bot/freeze",
      "/bot/unfreeze",
      "/bot/remove",
    ].map((path) => `/agents${path}`),
    ...["", "/a/subscribe", "/a/unsubscribe", "/a/remove"].map((path) => `/lists${path}`),
    ...["/suppressions", "/suppressions/remove"],
  ];
  for (const path of changes)
    expect((await (await operator.post(path, { item })).json()).error.code, path).toBe("read_only");
  expect(await statuses()).toEqual(["held"]);
  expect(await operator.text("/approvals")).toContain("<fieldset disabled>");
  expect((await operator.post("/templates/preview", { template: "alert", context: '{"title":"a"}' })).status).toBe(200);
});

test("long lists go on from page to page, with no entry missed or repeated", async () => {
  const { mailroom, operator } = await setUp();
  await Promise.all(Array.from({ length: 105 }, (_, n) => mailroom.enqueue(note({ subject: `Number ${n}.` }))));
  await Promise.all(Array.from({ length: 105 }, (_, n) => operator.post("/suppressions", { address: `n${n}@y.test` })));
  const rows = {
    "/queue": /class="row"[^>]*>(Number \d+)/g,
    "/mail?q=number": /class="row"[^>]*>(Number \d+)/g,
    "/approvals": /<b>(Number \d+)/g,
    "/suppressions": /<b>(n\d+)@/g,
  };
  for (const [start, pattern] of Object.entries(rows)) {
    const seen = [];
    for (let path = start; path; ) {
      const text = await operator.text(path);
      seen.push(...[...text.matchAll(pattern)].map(([, name]) => name));
      path = text.match(/href="\/console([^"]+)" rel="next"/)?.[1].replaceAll("&amp;", "&");
    }
    expect([seen.length, new Set(seen).size], start).toEqual([105, 105]);
  }
});

test("the chart counts each entry once, in the periods that reach back to it", async () => {
  const home = makeHome();
  const old = await open(home, {}, { clock: { now: () => Date.now() - 3 * 86_400_000 } });
  await old.enqueue(note());
  await old.flush();
  await old.close();
  const mailroom = await open(home, { approval: "external" });
  for (const subject of ["a", "b"]) await mailroom.enqueue(note({ subject }));
  const operator = await (await serveConsole(home)).signIn();
  expect(await operator.text("")).toMatch(/Captured <b>0<.*Waiting <b>2</s);
  expect(await operator.text("?range=week")).toMatch(/Captured <b>1<.*Waiting <b>2</s);
});

test("odd addresses and forms get a page or a cause, never a fault", async () => {
  const { mailroom, operator } = await setUp();
  await mailroom.enqueue(note({ subject: "Plain" }));
  const odd = ["/queue?status=x&before=-1&q=%25", "/mail?q=%22*(%00&kind=constructor", "/approvals?from=9&mail=x"];
  for (const path of [...odd, "?range=__proto__", "/templates?name=../x", "/suppressions?skip=1e99"]) {
    expect((await operator.get(path)).status, path).toBe(200);
  }
  expect(await operator.text("/queue?q=%25")).toContain("No entry matches");
  for (const path of ["/nothing", "/queue/x", "/mail/x", "/agents/x", "/content/x/y/frame", "/templates/preview/x"]) {
    expect((await operator.get(path)).status, path).toBe(404);
  }
  const cause = async (path, fields) => (await (await operator.post(path, fields)).json()).error.message;
  expect(await cause("/agents", { agent: "two words" })).toContain("cannot be an id");
  expect(await cause("/templates/preview", { template: "alert", context: "[]" })).toContain("one JSON object");
  expect(await cause("/templates/preview", { context: "x".repeat(2_200_000) })).toContain("2 MB");
});
