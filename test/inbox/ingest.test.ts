import { generateKeyPairSync } from "node:crypto";
import { buffer } from "node:stream/consumers";
import DKIM from "nodemailer/lib/dkim";
import { describe, expect, test } from "vitest";
import { FROM, makeHome, movableClock, note, send } from "../support/home.js";
import { noDns, openReceiving, rawMail } from "../support/mail.js";
import { run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

const inboxOf = async (mailbox) => (await mailbox.inbox()).messages;

describe("one store for all sources", () => {
  test("the same mail by two routes is stored once, and stays read", async () => {
    const mailroom = await openReceiving(makeHome());
    const raw = await rawMail({ messageId: "<a@x.test>" });
    await mailroom.message(await mailroom.ingest(raw));
    const again = await mailroom.ingest(`Received: from elsewhere\n${raw.toString().replaceAll("\r\n", "\n")}`);
    expect(again).toMatchObject({ message_id: "<a@x.test>", duplicate: true });
    expect(await mailroom.inbox()).toMatchObject({ messages: [{ subject: "Question" }], unread_count: 0 });
  });

  test("a different mail that reuses a Message-ID neither hides nor replaces the first, ours included", async () => {
    const mailroom = await openReceiving(makeHome());
    const ours = await send(mailroom, { body: "Ours" });
    await mailroom.receive({ messageId: "<a@x.test>", text: "First" });
    const copies = [
      await mailroom.receive({ messageId: "<a@x.test>", text: "Second" }),
      await mailroom.receive({ messageId: ours.message_id, text: "Forged" }),
    ];
    const texts = await Promise.all(
      [ours, { message_id: "a@x.test" }, ...copies].map(async (one) => (await mailroom.message(one)).body_text.trim()),
    );
    expect(texts).toEqual(["Ours", "First", "Second", "Forged"]);
    expect(copies[0].warnings.join()).toContain("same Message-ID");
  });

  test("an alert that repeats with no id and no date is new mail each time", async () => {
    const mailroom = await openReceiving(makeHome());
    for (const id of [1, 2, 2])
      await mailroom.ingest(`Received: by x.test id ${id}\nFrom: ups@x.test\nSubject: On battery\n\nPower is out.`);
    expect(await inboxOf(mailroom)).toHaveLength(2);
  });

  test("blocked mail is shown when it comes again and is allowed", async () => {
    const [home, raw] = [makeHome(), await rawMail()];
    await (await openReceiving(home, { allow_senders: [] })).ingest(raw);
    const mailroom = await openReceiving(home);
    await mailroom.ingest(raw);
    expect((await mailroom.inbox()).unread_count).toBe(1);
  });

  test("our own mail that comes back to us is the same message", async () => {
    const [home, smtp] = [makeHome(), await startSmtp()];
    const mailroom = await openReceiving(home, { smtp_url: smtp.url });
    const { message_id, thread_id } = await send(mailroom, { to: [FROM] });
    expect(await mailroom.ingest(smtp.received[0].raw)).toMatchObject({ message_id, duplicate: true });
    expect([(await inboxOf(mailroom)).length, (await mailroom.thread({ thread_id })).messages.length]).toEqual([1, 1]);
  });

  test("bytes that are no mail are kept and flagged, and mail past the limit is refused by name", async () => {
    const mailroom = await openReceiving(makeHome(), { max_inbound_mb: 0.1 });
    const { message_id } = await mailroom.ingest(Buffer.from([0, 255, 1, 254, 10, 0]));
    expect((await mailroom.message({ message_id })).warnings).not.toEqual([]);
    await expect(mailroom.receive({ text: "x ".repeat(100_000) })).rejects.toThrow(/MAILROOM_MAX_INBOUND_MB/);
  });

  test("the ingest command takes a file or a pipe, for the owner or an agent", async () => {
    const home = makeHome();
    const mailroom = await openReceiving(home);
    await mailroom.addAgent("scout");
    home.write("a.eml", await rawMail({ subject: "File" }));
    expect((await run(home, ["ingest", home.path("a.eml"), "--json"])).json().agent_ids).toEqual(["owner"]);
    await run(home, ["ingest", "-", "--agent", "scout"], {}, { input: await rawMail({ subject: "Pipe" }) });
    expect((await run(home, ["ingest", home.path("a.eml"), "--agent", "nobody"])).code).toBe(1);
    expect([await inboxOf(mailroom), await inboxOf(mailroom.as("scout"))]).toMatchObject([
      [{ subject: "File" }],
      [{ subject: "Pipe" }],
    ]);
  });
});

describe("senders", () => {
  test("a DKIM signature verifies a sender, and a header of the sender's own does not", async () => {
    const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 1024 });
    const record = `v=DKIM1; k=rsa; p=${publicKey.export({ type: "spki", format: "der" }).toString("base64")}`;
    const resolver = async (name) => (name === "s._domainkey.x.test" ? [[record]] : noDns());
    const settings = { trusted_authserv_ids: ["mx.test"], require_verified_sender: true };
    const mailroom = await openReceiving(makeHome(), settings, { resolver });
    const signer = new DKIM({
      domainName: "x.test",
      keySelector: "s",
      privateKey: privateKey.export({ type: "pkcs8", format: "pem" }),
    });
    await mailroom.ingest(await buffer(signer.sign(await rawMail({ subject: "Signed" }))));
    const claimed = await mailroom.receive({
      headers: { "Authentication-Results": "mx.test; dmarc=pass header.from=x.test" },
    });
    expect(claimed.blocked).toBe(true);
    expect(await inboxOf(mailroom)).toMatchObject([{ subject: "Signed", sender_verified: true, untrusted: true }]);
  });

  test("mail from outside the sender allow-list is kept, and no agent sees it", async () => {
    const mailroom = await openReceiving(makeHome(), { allow_senders: ["@ok.test"] });
    const blocked = await mailroom.receive();
    await mailroom.receive({ from: "friend@ok.test" });
    expect(await mailroom.inbox()).toMatchObject({ messages: [{ from_address: "friend@ok.test" }], unread_count: 1 });
    expect((await mailroom.search({ query: "sender" })).messages).toEqual([]);
    for (const read of [mailroom.message, mailroom.thread])
      await expect(read(blocked)).rejects.toMatchObject({ code: "not_found" });
  });
});

describe("reply loops", () => {
  async function repliesUntilRefused(mailroom, headers) {
    let last = await send(mailroom);
    for (let count = 0; ; count++) {
      const incoming = await mailroom.receive({ inReplyTo: last.message_id, headers });
      last = await mailroom.reply({ message_id: incoming.message_id, body: "Thanks" }).catch((error) => error);
      if (last instanceof Error) return { count, error: last, incoming };
    }
  }

  test("an out-of-office responder is flagged, and gets three answers that are marked as automatic", async () => {
    const home = makeHome();
    const mailroom = await openReceiving(home);
    const { count, error } = await repliesUntilRefused(mailroom, { "Auto-Submitted": "auto-replied" });
    expect([count, error.code, (await inboxOf(mailroom))[0].automated]).toEqual([3, "rate_limited", true]);
    await mailroom.flush();
    expect((await home.captured()).at(-1).headers).toContainEqual(
      expect.objectContaining({ key: "auto-submitted", value: "auto-replied" }),
    );
  });

  test("any exchange ends at the cap, until a day has passed", async () => {
    const clock = movableClock();
    const mailroom = await openReceiving(makeHome(), { max_thread_replies: 5 }, { clock });
    const { count, error, incoming } = await repliesUntilRefused(mailroom, {});
    expect([count, error.message]).toEqual([5, expect.stringContaining("looks like a loop")]);
    await expect(mailroom.enqueue(note({ in_reply_to: incoming.message_id }))).rejects.toMatchObject({
      code: "rate_limited",
    });
    await mailroom.mark([incoming.message_id], { deleted: true });
    const disguised = note({ in_reply_to: incoming.message_id, subject: "Error:1" });
    await expect(mailroom.enqueue(disguised)).rejects.toMatchObject({ code: "rate_limited" });
    clock.skip(86_401);
    expect((await mailroom.enqueue(disguised)).thread_id).toBe(incoming.thread_id);
  });
});
