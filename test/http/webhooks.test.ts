import { createHmac, randomBytes } from "node:crypto";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import fs from "fs-extra";
import { expect, onTestFinished, test } from "vitest";
import { addAgent } from "../../src/agents/roster.js";
import { listen } from "../../src/http/server.js";
import { signatureCheck } from "../../src/inbox/sources/webhook-signature.js";
import { listSuppressions } from "../../src/store/suppressions.js";
import { ANN, letter, receiver } from "../inbox/sources/receiver.js";
import { eventually, FROM, note } from "../support/home.js";
import { ROOT } from "../support/processes.js";
import { startResend } from "../support/resend.js";

const KEY = randomBytes(24);
const SECRET = `whsec_${KEY.toString("base64")}`;

function signed(body, { key = KEY, age = 0 } = {}) {
  const timestamp = String(Math.floor(Date.now() / 1000) - age);
  const signature = createHmac("sha256", key).update(`msg_1.${timestamp}.`).update(body).digest("base64");
  return { "svix-id": "msg_1", "svix-timestamp": timestamp, "svix-signature": `v1,older v1,${signature}` };
}

async function serving(settings) {
  const mailroom = await receiver(settings);
  const http = await listen(mailroom.runtime, "the-owners-key");
  onTestFinished(() => http.close());
  const urlOf = (name) => new URL(`/webhooks/${name}`, http.url).href;
  async function post(name, body, headers = signed(body)) {
    const response = await fetch(urlOf(name), { method: "POST", body, headers, duplex: "half" });
    return { status: response.status, ...(await response.json()) };
  }
  return { ...mailroom, post, urlOf };
}

async function withResend(settings = {}) {
  const resend = await startResend();
  const mailroom = await serving({ ...resend.settings, resend_webhook_secret: SECRET, ...settings });
  const event = (type, data) =>
    mailroom.post("resend", JSON.stringify({ type: `email.${type}`, created_at: new Date(), data }));
  const holds = (id, fields) => {
    resend.state.routes[`/emails/receiving/${id}?html_format=cid`] = { id, from: ANN, to: [FROM], ...fields };
  };
  const link = (name, content) => {
    resend.state.routes[`/download/${name}`] = content && Buffer.from(content);
    return `${resend.url}/download/${name}`;
  };
  return { ...mailroom, resend, event, holds, link };
}

const forwarded = (raw, to = [FROM]) => `${JSON.stringify({ to })}\n${raw}`;

test("the example in Svix's manual verifies", () => {
  const headers = new Headers({
    "svix-id": "msg_loFOjxBNrRLzqYUf",
    "svix-timestamp": "1731705121",
    "svix-signature": "v1,rAvfW3dJ/X/qxhsaXPOyyCGmRKsaKWcsNccKXlIktD0=",
  });
  const check = signatureCheck(Buffer.from("plJ3nmyCDGBKInavdOK15jsl", "base64"), headers, 1731705121_000);
  expect(() => check(Buffer.from('{"event_type":"ping","data":{"success":true}}'))).not.toThrow();
  expect(() => check(Buffer.from("{}"))).toThrow(/does not match/);
});

test("each webhook is 404 until its secret is set", async () => {
  const { post } = await serving({});
  expect([(await post("resend", "{}")).status, (await post("mime", "{}")).status]).toEqual([404, 404]);
});

test("a post that is unsigned, stale, or changed after signing stores nothing", async () => {
  const { post, subjects } = await serving({ mime_webhook_secret: SECRET });
  const body = forwarded(letter("Hello"));
  const otherEnvelope = signed(forwarded(letter("Hello"), ["owner@agents.localhost"]));
  const wrong = [{ key: randomBytes(24) }, { age: 360 }, { age: -360 }].map((how) => signed(body, how));
  for (const headers of [{}, otherEnvelope, ...wrong]) expect((await post("mime", body, headers)).status).toBe(401);
  expect(await subjects()).toEqual([]);
  expect(await post("mime", body, signed(body, { age: 200 }))).toMatchObject({ status: 200, duplicate: false });
  expect(await post("mime", body)).toMatchObject({ status: 200, duplicate: true });
  expect(await subjects()).toEqual(["Hello"]);
});

test("a forwarder is told what is wrong with its post", async () => {
  const { post } = await serving({ mime_webhook_secret: SECRET, max_inbound_mb: 0.1 });
  expect((await post("mime", letter("No envelope"))).status).toBe(400);
  expect((await post("mime", forwarded(letter("Lost"), ["far@elsewhere.test"]))).status).toBe(422);
  const large = forwarded(letter("Large", { body: "x".repeat(200_000) }));
  const tooLarge = { status: 413, error: { message: expect.stringContaining("MAILROOM_MAX_INBOUND_MB") } };
  expect(await post("mime", large)).toMatchObject(tooLarge);
  expect(await post("mime", new Blob([large]).stream(), signed(large))).toMatchObject(tooLarge);
});

test("the manual's worker delivers 8-bit mail to the agent in the envelope", async () => {
  const { home, urlOf, runtime, as } = await serving({ mime_webhook_secret: KEY.toString("base64") });
  await addAgent(runtime.services, "scout");
  home.write("worker.mjs", fs.readFileSync(join(ROOT, "docs/sources.md"), "utf8").match(/```js\n(.*?)```/s)[1]);
  const { default: worker } = await import(pathToFileURL(home.path("worker.mjs")).href);
  const raw = Buffer.from(
    letter("Hi", { headers: ["Content-Type: text/plain; charset=latin1"], body: "Café" }),
    "latin1",
  );
  const env = { WEBHOOK_URL: urlOf("mime"), WEBHOOK_SECRET: KEY.toString("base64") };
  await worker.email({ to: "scout@agents.localhost", raw: new Blob([raw]).stream() }, env);
  expect((await as("scout").inbox()).messages).toMatchObject([{ snippet: "Café" }]);
});

test("Resend's events reach each recipient's outcome, and repeats change nothing", async () => {
  const { owner, resend, event, runtime } = await withResend();
  const to = ["fine", "dead", "full", "cross", "lost"].map((name) => `${name}@x.test`);
  const { id } = await owner.enqueue(note({ to }));
  await owner.flush({});
  const email_id = resend.sent[0].id;
  const tell = async () => {
    await event("delivered", { email_id, to: ["Fine <fine@x.test>"] });
    await event("bounced", { email_id, to: [to[1]], bounce: { type: "Permanent", message: "No such user" } });
    await event("bounced", { email_id, to: [to[2]], bounce: { type: "Transient", message: "Mailbox full" } });
    await event("complained", { email_id, to: [to[3]] });
    await event("failed", { email_id, to: [to[4]], failed: { reason: "reached_daily_quota" } });
    return owner.show(id);
  };
  const entry = await tell();
  expect(entry.status).toBe("partial");
  expect(entry.recipients.map(({ status }) => status)).toEqual(["sent", "failed", "failed", "sent", "failed"]);
  expect(entry.recipients[1].response).toContain("No such user");
  const suppressed = await listSuppressions(runtime.services.store.db);
  expect(suppressed.map(({ address }) => address).sort()).toEqual(["cross@x.test", "dead@x.test"]);
  expect(await tell()).toEqual(entry);
});

test("events about other mail are taken and ignored, and malformed ones are refused", async () => {
  const { event, post } = await withResend();
  expect(await event("bounced", { email_id: "not-ours", to: [ANN] })).toEqual({ status: 200, applied: false });
  expect(await event("opened", {})).toEqual({ status: 200, applied: false });
  for (const body of ["{", "null", '{"type":"email.bounced"}']) expect((await post("resend", body)).status).toBe(400);
  expect((await post("resend", " ".repeat(1_100_000))).status).toBe(413);
});

test("an event that overtakes Resend's own answer is asked for again", async () => {
  const { owner, resend, event } = await withResend({ retry_base_seconds: 600 });
  resend.state.next.push("lose reply");
  const { id } = await owner.enqueue(note({ to: [ANN] }));
  await eventually(async () => (await owner.show(id)).reason).toMatch(/retry/);
  const bounce = () => event("bounced", { email_id: resend.sent[0].id, to: [ANN], bounce: { type: "Permanent" } });
  expect((await bounce()).status).toBe(503);
  await owner.flush({ ids: [id] });
  expect(await bounce()).toEqual({ status: 200, applied: true });
  expect((await owner.show(id)).status).toBe("failed");
});

test("received mail is downloaded without the API key, and a failure asks for a repeat", async () => {
  const { resend, event, holds, link, subjects, health } = await withResend();
  holds("r1", { raw: { download_url: link("r1", undefined) } });
  expect((await event("received", { email_id: "r1" })).status).toBe(503);
  expect(await health()).toMatchObject([{ source: "resend_webhook", status: "failing" }]);
  link("r1", letter("Original"));
  expect(await event("received", { email_id: "r1" })).toMatchObject({ status: 200, duplicate: false });
  expect(await event("received", { email_id: "r1" })).toMatchObject({ status: 200, duplicate: true });
  expect(await subjects()).toEqual(["Original"]);
  expect(resend.state.downloads.map(({ authorization }) => authorization)).toEqual([undefined, undefined, undefined]);
  expect(await health()).toMatchObject([{ status: "ready" }]);

  resend.state.canRead = false;
  expect((await event("received", { email_id: "r1" })).error.message).toContain("needs full access");
});

test("without the original, the mail is rebuilt from its fields and attachments", async () => {
  const { resend, event, holds, link, owner } = await withResend();
  const asked = await owner.enqueue(note({ to: [ANN] }));
  holds("r2", {
    ...{ subject: "Re: Hello", text: "Grüße", message_id: "<r2@x.test>", created_at: "2026-01-05T10:00:00.000Z" },
    ...{ raw: null, headers: { "In-Reply-To": asked.message_id, "content-type": "x/y" }, attachments: [{}, {}] },
  });
  const file = (id) => ({ id, filename: `${id}.csv`, content_type: "text/csv", download_url: link(id, `${id},1`) });
  resend.state.routes["/emails/receiving/r2/attachments?limit=100"] = { has_more: true, data: [file("a")] };
  resend.state.routes["/emails/receiving/r2/attachments?limit=100&after=a"] = { has_more: false, data: [file("b")] };
  await event("received", { email_id: "r2" });
  expect(await event("received", { email_id: "r2" })).toMatchObject({ status: 200, duplicate: true });
  expect(await owner.message({ message_id: "<r2@x.test>" })).toMatchObject({
    ...{ thread_id: asked.thread_id, body_text: "Grüße" },
    attachments: [{ filename: "a.csv" }, { filename: "b.csv" }],
  });
  expect(String((await owner.attachmentBytes("<r2@x.test>", 1)).content)).toBe("b,1");
});

test("an oversized mail at Resend is kept as its headers", async () => {
  const { event, holds, link, owner } = await withResend({ max_inbound_mb: 0.1 });
  holds("r3", { raw: { download_url: link("r3", letter("Large", { body: "x".repeat(500_000) })) } });
  const { message_id } = await event("received", { email_id: "r3" });
  const { subject, warnings } = await owner.message({ message_id });
  expect([subject, warnings[0]]).toEqual(["Large", expect.stringContaining("Only its headers")]);
});
