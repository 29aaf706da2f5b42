// Bounces and abuse reports.
import { describe, expect, it } from "vitest";
import { mail, multipart, part, plain, sharedReader } from "./mails.js";

const reader = sharedReader();
const typed = (type: string, body: string | Buffer) => part({ "Content-Type": type }, body);
const original = (To = "gone@far.test") => mail("Our own words", { "Message-ID": "<sent@home.test>", To });
const reportOf = (...parts: Buffer[]) =>
  mail(multipart("report", plain("A notice."), ...parts), { From: "MAILER-DAEMON" });
const STATUS = `Reporting-MTA: dns; mx.far.test

Final-Recipient: rfc822; moved@far.test
Original-Recipient: rfc822;<gone@FAR.test>
Action: failed
Status: 5.1.1 (no such user)
Diagnostic-Code: smtp; 550 5.1.1 User
    unknown

Final-Recipient: rfc822; slow@far.test
Action: Delayed
Status: 4.4.1
Final-Recipient: rfc822; fine@far.test
Action: relayed
`;
const bounce = reportOf(typed("message/delivery-status", STATUS), typed("message/rfc822", original()));

describe("a delivery report", () => {
  it("gives each recipient's outcome, and keeps the returned mail out of the text", async () => {
    const result = await reader.readMail(bounce);
    expect(result).toMatchObject({ text: "A notice.", automated: true, malformed: false });
    expect(result.report).toEqual({
      kind: "bounce",
      originalMessageId: "<sent@home.test>",
      recipients: [
        { address: "gone@far.test", action: "failed", status: "5.1.1", diagnostic: "550 5.1.1 User unknown" },
        { address: "slow@far.test", action: "delayed", status: "4.4.1", diagnostic: "" },
        { address: "fine@far.test", action: "delivered", status: null, diagnostic: "" },
      ],
    });
  });

  it("may be internationalised, and return headers only", async () => {
    const status =
      "Final-Recipient: utf-8; b\\x{FC}ro@far.test\nAction: failed\n\nFinal-Recipient: utf-8; 会@far.test\nAction: failed";
    const headers = typed("message/global-headers", "Message-ID: <sent@home.test>\n");
    const { report } = await reader.readMail(reportOf(typed("message/global-delivery-status", status), headers));
    expect(report).toMatchObject({
      originalMessageId: "<sent@home.test>",
      recipients: [{ address: "büro@far.test" }, { address: "会@far.test" }],
    });
  });

  it("may be Exim's plain text", async () => {
    const text = `The following address(es) failed:

  gone@far.test
    host mx.far.test [192.0.2.5]
    550 5.1.1 User unknown
  full@far.test
    mailbox is full

------ This is a copy of the message, including all the headers. ------

${original()}`;
    const { report } = await reader.readMail(mail(text, { "X-Failed-Recipients": "gone@far.test,\r\n full@far.test" }));
    expect(report).toMatchObject({
      kind: "bounce",
      originalMessageId: "<sent@home.test>",
      recipients: [
        {
          address: "gone@far.test",
          status: "5.1.1",
          diagnostic: "host mx.far.test [192.0.2.5] 550 5.1.1 User unknown",
        },
        { address: "full@far.test", action: "failed", status: null, diagnostic: "mailbox is full" },
      ],
    });
  });

  it("is not a bounce that a person forwarded", async () => {
    const result = await reader.readMail(mail(multipart("mixed", plain("Why?"), typed("message/rfc822", bounce))));
    expect(result.report).toBeUndefined();
    expect(result.automated).toBe(false);
  });

  it("is not a read receipt", async () => {
    const result = await reader.readMail(reportOf(typed("message/disposition-notification", "Disposition: displayed")));
    expect(result.report).toBeUndefined();
    expect(result.automated).toBe(true);
  });
});

describe("an abuse report", () => {
  const read = async (fields: string, to?: string) =>
    (await reader.readMail(reportOf(typed("message/feedback-report", fields), typed("message/rfc822", original(to)))))
      .report;

  it("names who complained", async () => {
    expect(await read("Feedback-Type: abuse\nOriginal-Rcpt-To: <cross@far.test>")).toEqual({
      kind: "complaint",
      originalMessageId: "<sent@home.test>",
      recipients: [{ address: "cross@far.test", action: "complained", status: null, diagnostic: "abuse" }],
    });
  });

  it("that names nobody means the only recipient, and never one of several", async () => {
    expect((await read("Feedback-Type: abuse"))?.recipients).toMatchObject([{ address: "gone@far.test" }]);
    expect((await read("Feedback-Type: abuse", "a@far.test, b@far.test"))?.recipients).toEqual([]);
  });

  it.each(["not-spam", "auth-failure"])("of type %s is no complaint", async (type) => {
    expect(await read(`Feedback-Type: ${type}`)).toBeUndefined();
  });
});
