import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { makeHome, note, open, send } from "../support/home.js";

async function arrived(fields, settings = {}, home = makeHome()) {
  const entry = await send(await open(home, settings), fields);
  return { ...(await home.captured())[0], raw: home.read(`captured/${entry.id}.eml`) };
}

test.each(["=?utf-8?B?QQ==?=", "x".repeat(1500), "two  spaces", "a\u202eb"])(
  "subject %# arrives as the same text",
  async (subject) => {
    const mail = await arrived({ subject });
    expect(mail.subject).toBe(subject);
    expect(Math.max(...mail.raw.split("\r\n").map((line) => line.length))).toBeLessThan(998);
  },
);

test("a line break in a subject or a file name never makes a header", async () => {
  const mail = await arrived({
    subject: "Hi\r\nBcc: b@x.test",
    attachments: [{ filename: "../a\r\nX-Evil: 1.txt", text: "x" }],
  });
  expect([mail.subject, mail.attachments[0].filename]).toEqual(["Hi Bcc: b@x.test", "a X-Evil: 1.txt"]);
  expect(mail.raw).not.toMatch(/^(Bcc|X-Evil)/im);
});

test("attachments of every awkward length arrive byte for byte, in lines of legal length", async () => {
  const files = [0, 1, 56, 57, 58, 114, 65_536, 65_537, 57 * 4600, 262_145].map((size) => randomBytes(size));
  const mail = await arrived({
    attachments: files.map((file, index) => ({ filename: `${index}.eml`, content: file.toString("base64") })),
  });
  expect(mail.attachments.map(({ content }, index) => Buffer.from(content).equals(files[index]))).toEqual(
    files.map(() => true),
  );
  expect(mail.raw).not.toMatch(/^[\w+/]{77}|[^\r]\n/m);
});

test("HTML gets a text part, unless one is given", async () => {
  expect((await arrived({ body: undefined, html: '<p>See <a href="https://x.test/a">this</a></p>' })).text).toMatch(
    /See this.*https:\/\/x.test\/a/,
  );
  expect((await arrived({ html: "<p>Rich</p>" })).text.trim()).toBe("Some text.");
});

test("a template's image travels as a cid part", async () => {
  const home = makeHome();
  home.write("templates/logo/template.html", '<style>p { color: red }</style><p>Hi</p><img src="logo.gif">');
  home.write("templates/logo/logo.gif", "GIF89a");
  const { html, attachments } = await arrived({ template: "logo" }, {}, home);
  expect(html).toMatch(/<p style="color: red;?">/);
  expect(html).toContain(`src="cid:${attachments[0].contentId.slice(1, -1)}"`);
});

test("log_content goes as an attachment or inline, as text", async () => {
  const attached = await arrived({ log: "attachment", log_content: "step 1" });
  expect([attached.attachments[0].filename, Buffer.from(attached.attachments[0].content).toString()]).toEqual([
    "session-log.txt",
    "step 1",
  ]);
  const inline = await arrived({ html: "<body><p>Hi</p></body>", log: "inline", log_content: "<b>step</b>" });
  expect(inline.text).toContain("<b>step</b>");
  expect(inline.html).toMatch(/&lt;b&gt;step&lt;\/b&gt;<\/pre><\/body>/);
});

test("the usage footer shows the figures that are given, and no others", async () => {
  const mailroom = await open(makeHome(), { footer: "usage" });
  const textWith = async (usage) => (await mailroom.preview(note({ usage }))).mail.text;
  const usage = {
    agent: "scout",
    run_id: "7f",
    input_tokens: 41,
    output_tokens: 2500,
    cache_read_tokens: 120_400,
    cache_write_tokens: 0,
  };
  expect(await textWith({ ...usage, cost: 0.25, context_tokens: 50_000, context_window: 1e6, model: "m-1" })).toBe(
    "Some text.\n\n---\n[scout:7f | ↑41 ↓2.5k R120k W0 $0.250 5.0%/1.0M | m-1]",
  );
  expect(await textWith({ model: "m-1" })).toBe("Some text.\n\n---\n[m-1]");
  expect(await textWith(undefined)).toBe("Some text.");
});

test("a footer of one's own is a template", async () => {
  expect((await arrived({ usage: { agent: "a&b" } }, { footer: "-- sent by {{usage.agent}}" })).text).toContain(
    "-- sent by a&b",
  );
});
