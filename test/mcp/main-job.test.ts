import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { eventually, FROM, makeHome, note } from "../support/home.js";
import { overHttp, overStdio, serve } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

const doors = {
  stdio: overStdio,
  http: async (home, settings) => overHttp(await serve(home, settings)),
};

describe.each(Object.entries(doors))("over %s", (_name, connect) => {
  test("a mail with an attachment and a non-ASCII subject arrives as it was written", async () => {
    const [home, smtp] = [makeHome(), await startSmtp()];
    const agent = await connect(home, { smtp_url: smtp.url, dispatch: "manual" });
    const file = randomBytes(12_000_001);
    const entry = await agent.call("email_enqueue", {
      to: ['"Doe, J" <j@x.test>'],
      bcc: ["hidden@x.test"],
      subject: "über 会议 🎉",
      body: "Grüße\n.\nFrom here on",
      attachments: [{ filename: "größe.bin", content: file.toString("base64") }],
    });
    expect(entry).toMatchObject({ status: "pending", attempts: 0, duplicate: false });
    expect(home.json(`outbox/${entry.id}.json`)).toMatchObject({ subject: "über 会议 🎉", status: "pending" });

    const progress = [];
    const flush = await agent.call("email_flush", {}, { onprogress: (step) => progress.push(step) });
    expect(flush).toMatchObject({ counts: { sent: 1, failed: 0 }, entries: [{ id: entry.id, status: "sent" }] });
    expect(progress[0]).toEqual({ progress: 0, total: 1 });

    const [{ parsed, to, from, raw }] = smtp.received;
    expect([from, to]).toEqual([FROM, ["j@x.test", "hidden@x.test"]]);
    expect(parsed).toMatchObject({
      subject: "über 会议 🎉",
      messageId: entry.message_id,
      to: [{ name: "Doe, J", address: "j@x.test" }],
    });
    expect(parsed.text.trim()).toBe("Grüße\n.\nFrom here on");
    expect(parsed.attachments[0].filename).toBe("größe.bin");
    expect(Buffer.from(parsed.attachments[0].content).equals(file)).toBe(true);
    expect(raw.includes("hidden@x.test")).toBe(false);
    expect(home.files("outbox")).toEqual([]);
    expect(home.json(`outbox/sent/${entry.id}.json`)).toMatchObject({ status: "sent", message_id: entry.message_id });

    const thread = await agent.call("thread_get", { message_id: entry.message_id.slice(1, -1) });
    expect(thread).toMatchObject({ thread_id: entry.thread_id, participant_addresses: [FROM, "j@x.test"] });
    expect(thread.messages).toMatchObject([
      { status: "sent", attachments: [{ filename: "größe.bin", size: file.length }] },
    ]);
  });

  test("with no set-up, mail is captured and the result says that nothing left", async () => {
    const home = makeHome();
    const agent = await connect(home, { from: undefined });
    const entry = await agent.call("email_enqueue", note({ wait_seconds: 20 }));
    expect(entry.status).toBe("captured");
    expect(entry.reason).toMatch(/nothing left this machine.*MAILROOM_SMTP_URL/);
    expect(entry.captured_file).toBe(home.path("captured", `${entry.id}.eml`));
    expect(await home.captured()).toMatchObject([{ subject: "Hello", from: { address: "owner@agents.localhost" } }]);
    expect((await agent.call("account_get")).transport.type).toBe("capture");
  });

  test("a flush reports mail that had already gone by itself, once", async () => {
    const [home, smtp] = [makeHome(), await startSmtp()];
    const agent = await connect(home, { smtp_url: smtp.url });
    const { id } = await agent.call("email_enqueue", note());
    await eventually(async () => (await agent.call("outbox_list", { ids: [id] })).entries[0].status).toBe("sent");
    expect((await agent.call("email_flush")).counts.sent).toBe(1);
    expect((await agent.call("email_flush")).entries).toEqual([]);
  });
});
