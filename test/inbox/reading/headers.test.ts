// Headers as real software writes them, the automated flag and the content key.
import { describe, expect, it } from "vitest";
import { file, html, mail, multipart, part, plain, sharedReader } from "./mails.js";

const reader = sharedReader();
const read = (headers: Record<string, string | undefined>) => reader.readMail(mail("Hello", headers));

describe("headers", () => {
  it("flatten groups, lower-case domains and keep a name with a comma as one person", async () => {
    const result = await read({
      To: '"Desk, Front" <Front@HOME.test>, Team: a@home.test, =?utf-8?Q?B=C3=BCro?= <b@bücher.test>;',
      Cc: "undisclosed-recipients:;, not an address",
      "Reply-To": "answers@origin.test (Answers)",
      Bcc: "c@home.test",
      "Delivered-To": "agent@home.test",
      "X-Original-To": "alias@HOME.test",
      "List-Post": "<https://lists.test>, <mailto:list@lists.test?subject=x>",
    });
    expect(result).toMatchObject({
      to: [
        { name: "Desk, Front", address: "Front@home.test" },
        { name: "", address: "a@home.test" },
        { name: "Büro", address: "b@xn--bcher-kva.test" },
      ],
      cc: [],
      replyTo: [{ name: "Answers", address: "answers@origin.test" }],
      bcc: [{ address: "c@home.test" }],
      deliveredTo: ["agent@home.test", "alias@home.test"],
      listPost: "list@lists.test",
    });
  });

  it.each([
    ["über 会议 🎉 à", "über 会议 🎉 à"],
    ["=?utf-8?B?w7xiZXIg5Ly=?=", expect.stringContaining("über")],
    ["=?utf-8?Q?=C3?=\r\n =?utf-8?Q?=BCber?=", "über"],
    ["=?iso-8859-1?Q?=93a=94_=80?=", "“a” €"],
    ["=?utf-8?Q?a=0D=0ABcc:_b?=", "a Bcc: b"],
  ])("give the subject %j as one line of text", async (Subject, subject) => {
    expect((await read({ Subject })).subject).toEqual(subject);
  });

  it.each([
    ["<a@x.test><b@x.test>, <a@x.test>", ["<a@x.test>", "<b@x.test>"]],
    ["Your message of Monday (from <desk@x.test>) <a@x.test>", ["<a@x.test>"]],
    ["<long\r\n id@x.test> <> <<b@x.test>>", ["<longid@x.test>", "<b@x.test>"]],
    ["a@x.test b@x.test", ["<a@x.test>", "<b@x.test>"]],
    ["<ü@x.test>", ["<%C3%BC@x.test>"]],
    ["nothing here", []],
  ])("give the ids in %j", async (value, ids) => {
    expect(await read({ References: value, "Message-ID": value })).toMatchObject({
      references: ids,
      messageId: ids[0] ?? null,
    });
  });

  it("tell the parent's id from its author's address", async () => {
    const result = await read({ "In-Reply-To": "<desk@x.test> wrote <a@x.test>", References: "<a@x.test>" });
    expect(result.inReplyTo).toBe("<a@x.test>");
  });

  it("keep the first and the latest references, and a bounded list of recipients", async () => {
    const ids = Array.from({ length: 500 }, (_, at) => `<${at}@x.test>`);
    const result = await read({ References: ids.join("\r\n "), To: ids.join(",\r\n ") });
    expect(result.references).toEqual([ids[0], ...ids.slice(-49)]);
    expect(result.to).toHaveLength(200);
    expect(result.warnings).toEqual([expect.stringContaining("200 addresses")]);
  });

  it.each([
    "Tue, 3 Mar 2026 10:00:00 +0100 (CET)",
    "3 Mar 26 04:00 EST",
    "Tue, 03 Mar 2026 09:00:00",
    "Tue Mar  3 09:00:00 2026",
    "2026-03-03 14:30:00 +0530",
  ])("give the date %s", async (date) => {
    expect((await read({ Date: date })).date).toBe(Date.UTC(2026, 2, 3, 9));
  });

  it.each([undefined, "soon", "99 Mar 2026 10:00"])("give no date for %j", async (date) => {
    expect((await read({ Date: date })).date).toBeNull();
  });

  it("may follow an mbox separator, and list Authentication-Results top first", async () => {
    const top = "From a@x.test Tue Mar  3 09:00:00 2026\nAuthentication-Results: a.test;\n none\n";
    const raw = Buffer.concat([Buffer.from(top), mail("Hello", { "Authentication-Results": "b.test; none" })]);
    expect(await reader.readMail(raw)).toMatchObject({
      malformed: false,
      authenticationResults: ["a.test; none", "b.test; none"],
    });
  });
});

describe("automated", () => {
  it.each([
    { "Auto-Submitted": "auto-replied (vacation)" },
    { "Auto-Submitted": "Auto-Generated; owner=x" },
    { Precedence: "bulk" },
    { "X-Autoreply": "yes" },
    { "X-Auto-Response-Suppress": "All" },
    { "List-Id": "<news.lists.test>" },
    { "List-Unsubscribe": "<mailto:leave@lists.test>" },
    { "Return-Path": "<>" },
    { From: "no-reply@origin.test" },
    { Subject: "Automatic reply: Status" },
    { Subject: "Out of Office: Status" },
  ])("is set by %j", async (headers) => {
    expect((await read(headers)).automated).toBe(true);
  });

  it.each([
    {},
    { "Auto-Submitted": "No (a person)" },
    { Precedence: "first-class" },
    { "Return-Path": "<sender@origin.test>" },
    { "X-Auto-Response-Suppress": "DR, RN, NRN" },
    { Subject: "Out of office next week" },
    { Subject: "Re: Automatic reply: Status" },
  ])("is not set by %j", async (headers) => {
    expect((await read(headers)).automated).toBe(false);
  });
});

describe("the content key", () => {
  const keyOf = async (raw: Buffer) => (await reader.readMail(raw)).contentKey;
  const compose = ({ text = "One\nTwo", markup = "<p>One</p>", bytes = "\r\n", name = "a.bin", ...headers }) => {
    const attachment = file("application/octet-stream", bytes, {
      "Content-Disposition": `attachment; filename=${name}`,
    });
    return mail(multipart("mixed", multipart("alternative", plain(text), html(markup)), attachment), headers);
  };

  it("is equal for one mail that came by two routes", async () => {
    for (const raw of [compose({}), mail("One\nTwo\n")]) {
      const trace = "Received: by mx.test\nDKIM-Signature: v=1\nX-Spam-Score: 1\nBcc: b@home.test\n";
      const other = Buffer.from(`${trace}${raw.toString().replaceAll("\r\n", "\n")}\n\n`);
      expect(await keyOf(raw)).toMatch(/^[0-9a-f]{64}$/);
      expect(await keyOf(other)).toBe(await keyOf(raw));
    }
  });

  it("is equal when a relay changed the transfer encoding", async () => {
    const encoded = part({ "Content-Transfer-Encoding": "quoted-printable" }, "caf=C3=A9");
    expect(await keyOf(mail(encoded))).toBe(await keyOf(mail("café")));
  });

  it("differs with anything that the mail says, seen or not", async () => {
    const changes = [
      {},
      { From: "other@origin.test" },
      { To: "other@home.test" },
      { Cc: "other@home.test" },
      { "Reply-To": "other@origin.test" },
      { Subject: "Other" },
      { Date: "Tue, 03 Mar 2026 10:00:01 +0100" },
      { text: "Other" },
      { markup: "<p>One</p><!-- other -->" },
      { bytes: "\n" },
      { name: "b.bin" },
    ];
    const keys = await Promise.all(changes.map((change) => keyOf(compose(change))));
    expect(new Set(keys).size).toBe(changes.length);
  });
});
