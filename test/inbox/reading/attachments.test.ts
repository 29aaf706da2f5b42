// Attachments as text or images.
import { zipSync } from "fflate";
import iconv from "iconv-lite";
import { describe, expect, it } from "vitest";
import { html, mail, part, sharedReader } from "./mails.js";

const reader = sharedReader();
const OPAQUE = "application/octet-stream";
const read = (content: string | Uint8Array, contentType = OPAQUE, filename = "file") =>
  reader.readAttachment({ filename, contentType, content: Buffer.from(content) });
const asText = (text: unknown, ...warnings: string[]) => ({
  kind: "text",
  text,
  warnings: warnings.map((words) => expect.stringContaining(words)),
});
const asOther = (words: string) => ({ kind: "other", reason: expect.stringContaining(words) });

describe("text files", () => {
  it.each([
    ["a CSV in its charset", iconv.encode("имя;1\r\n", "koi8-r"), 'text/csv; charset="koi8-r"', "имя;1\n"],
    ["a CSV from Excel", iconv.encode("é\t1", "utf-16"), "application/vnd.ms-excel", "é\t1"],
    ["JSON", '{"a": "<b>"}', "application/problem+json", '{"a": "<b>"}'],
    ["XML", "<order><id>1</id></order>", "application/xml", "<order><id>1</id></order>"],
    ["unlabelled text", "just words", OPAQUE, "just words"],
    ["an empty file", "", "text/plain", ""],
  ])("are read: %s", async (_, content, type, text) => {
    expect(await read(content, type)).toEqual(asText(text));
  });

  it.each([
    ["text/html", "file", ""],
    [OPAQUE, "page.HTM", ""],
    [OPAQUE, "file", "<!DOCTYPE html>"],
  ])("of HTML give their visible text (%s, %s, %j)", async (type, name, start) => {
    expect(await read(`${start}<b>Seen</b><i hidden>Unseen</i>`, type, name)).toEqual(asText("Seen", "Hidden text"));
  });

  it.each(["message/rfc822", OPAQUE])("of mail labelled %s give headers and visible text", async (type) => {
    const result = await read(mail(html("Seen<i hidden>Unseen</i>")), type);
    expect(result).toEqual(asText(expect.stringMatching(/^From: Sender.*Subject: Status\n\nSeen$/s), "Hidden text"));
  });

  it("are not binary data, whatever its label", async () => {
    expect(await read(Buffer.from([77, 90, 0, 0, 3, 0, 0, 0, 1, 2]), "text/plain")).toEqual(asOther("not text"));
  });
});

describe("images", () => {
  it.each([
    ["89504e470d0a1a0a0000000d49484452", "image/png"],
    ["ffd8ffe000104a464946", "image/jpeg"],
    ["47494638396101000100", "image/gif"],
    ["524946461a000000574542505650384c", "image/webp"],
  ])("are known by their bytes: %s", async (hex, contentType) => {
    expect(await read(Buffer.from(hex, "hex"), "image/tiff")).toEqual({ kind: "image", contentType });
  });

  it("are not files that only claim to be one", async () => {
    expect(await read("<svg></svg>", "image/png", "a.png")).toEqual(asOther("PNG"));
  });
});

describe("PDF", () => {
  function pdf(...pages: string[]): string {
    const font = "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>>>>>";
    const objects = [
      "<</Type/Catalog/Pages 2 0 R>>",
      `<</Type/Pages/Count ${pages.length}/Kids[${pages.map((_, at) => `${3 + at * 2} 0 R`).join(" ")}]>>`,
      ...pages.flatMap((page, at) => [
        `<</Type/Page/Parent 2 0 R/MediaBox[0 0 600 800]${font}/Contents ${4 + at * 2} 0 R>>`,
        `<</Length ${page.length}>>\nstream\n${page}\nendstream`,
      ]),
    ];
    const body = objects.map((object, at) => `${at + 1} 0 obj\n${object}\nendobj\n`).join("");
    return `%PDF-1.4\n${body}trailer\n<</Root 1 0 R>>\n%%EOF`;
  }
  const line = (text: string, y = 700, size = 12) => `BT /F ${size} Tf 50 ${y} Td (${text}) Tj ET\n`;

  it("gives its lines page by page", async () => {
    expect(await read(pdf(line("Invoice") + line("Total 5 \\200", 680), line("Terms")))).toEqual(
      asText("[Page 1]\nInvoice\nTotal 5 €\n\n[Page 2]\nTerms"),
    );
  });

  it("leaves out tiny text and text off the page", async () => {
    const page = line("Seen") + line("Tiny", 600, 0.5) + line("Outside", 5000);
    expect(await read(pdf(page), "application/pdf")).toEqual(asText("Seen", "tiny font"));
  });

  it("says when it has no text or is damaged", async () => {
    expect(await read(pdf(""))).toEqual(asOther("scan"));
    expect(await read("%PDF-1.7\nnonsense")).toEqual(asOther("damaged"));
  });
});

describe("DOCX", () => {
  const zip = (files: Record<string, string>) =>
    zipSync(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, Buffer.from(text)])), { level: 1 });
  const docx = (body: string, others: Record<string, string> = {}) =>
    zip({ "word/document.xml": `<?xml version="1.0"?><w:document><w:body>${body}</w:body></w:document>`, ...others });
  const run = (text: string, properties = "") => `<w:r><w:rPr>${properties}</w:rPr><w:t>${text}</w:t></w:r>`;
  const paragraph = (...runs: string[]) => `<w:p>${runs.join("")}</w:p>`;
  const cell = (text: string) => `<w:tc>${paragraph(run(text))}</w:tc>`;
  const WHITE = '<w:color w:val="FFFFFF"/>';

  it("gives paragraphs, lists, tables, links and the notes that it refers to", async () => {
    const body = [
      paragraph(run("Terms &amp; "), run("&lt;b&gt;"), '<w:r><w:footnoteReference w:id="2"/></w:r>'),
      paragraph("<w:pPr><w:numPr/></w:pPr>", `<w:hyperlink r:id="r1">${run("Site")}</w:hyperlink>`),
      `<w:tbl><w:tr>${cell("Bolt")}${cell("2")}</w:tr></w:tbl>`,
    ];
    const note = (id: number, text: string) => `<w:footnote w:id="${id}">${paragraph(run(text))}</w:footnote>`;
    const others = {
      "word/_rels/document.xml.rels": '<Relationships><Relationship Id="r1" Target="https://a.test/"/></Relationships>',
      "word/footnotes.xml": `<w:footnotes>${note(2, "Net")}${note(3, "Orphan")}</w:footnotes>`,
    };
    expect(await read(docx(body.join(""), others))).toEqual(
      asText("Terms & <b>[footnote 2]\n- Site <https://a.test/>\nBolt | 2\n[footnote 2]\nNet"),
    );
  });

  const styles = `<w:styles><w:style w:styleId="Base"><w:rPr><w:vanish/></w:rPr></w:style>
    <w:style w:styleId="Quiet"><w:basedOn w:val="Base"/></w:style></w:styles>`;
  it.each(["<w:vanish/>", '<w:rStyle w:val="Quiet"/>', WHITE, '<w:sz w:val="2"/>'])(
    "leaves out a run hidden by %s",
    async (properties) => {
      const content = docx(paragraph(run("Seen"), run("Unseen", properties)), { "word/styles.xml": styles });
      expect(await read(content)).toEqual(asText("Seen", "Hidden text"));
    },
  );

  it("keeps white on a dark cell and a run that is not hidden, and drops deleted text", async () => {
    const dark = `<w:tc><w:tcPr><w:shd w:fill="000080"/></w:tcPr>${paragraph(run("Head", WHITE))}</w:tc>`;
    const edited = paragraph(run("Kept", '<w:vanish w:val="0"/>'), `<w:del>${run("Gone")}</w:del>`);
    expect(await read(docx(`<w:tbl><w:tr>${dark}</w:tr></w:tbl>${edited}`))).toEqual(asText("Head\nKept"));
  });

  it("refuses a zip bomb, and unpacks no more than a file declares", async () => {
    const bomb = Buffer.from(docx(paragraph(run("Start")) + " ".repeat(31 * 2 ** 20) + paragraph(run("End"))));
    expect(await read(bomb)).toEqual(asOther("30 MB"));
    bomb.writeUInt32LE(1000, bomb.lastIndexOf("PK\x01\x02") + 24);
    expect(await read(bomb)).toEqual(asText("Start"));
  });

  it("is not any zip archive", async () => {
    expect(await read(zip({ "a.txt": "a" }))).toEqual(asOther("zip archive"));
  });
});

describe("calendars", () => {
  const calendar = (lines: string, method = "REQUEST") =>
    `BEGIN:VCALENDAR\nMETHOD:${method}\nBEGIN:VEVENT\n${lines}\nEND:VEVENT\nEND:VCALENDAR\n`.replaceAll("\n", "\r\n");

  it("say what, when, where, who and how often", async () => {
    const event = `SUMMARY:Planning\\, Q
 3
DTSTART;TZID=Europe/Berlin:20260707T100000
DURATION:PT1H30M
RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=TU,TH;COUNT=6
LOCATION:Room 4
ORGANIZER;CN="Desk: Front":mailto:desk@origin.test
ATTENDEE;ROLE=OPT-PARTICIPANT;PARTSTAT=NEEDS-ACTION:MAILTO:agent@home.test
DESCRIPTION:Bring figures\\nWhere: anywhere
BEGIN:VALARM
DESCRIPTION:Reminder
END:VALARM`;
    expect(await read(calendar(event))).toEqual(
      asText(`Method: REQUEST (an invitation, or an update to one)

Event: Planning, Q3
Starts: Tuesday 2026-07-07 10:00 Europe/Berlin (2026-07-07 08:00 UTC)
Lasts: 1 hour 30 minutes
Repeats: every 2 weeks on Tuesday, Thursday, 6 times
Where: Room 4
Organiser: Desk: Front <desk@origin.test>
Attendees: agent@home.test (optional, no answer yet)
Description: Bring figures
  Where: anywhere`),
    );
  });

  it.each([
    ["DTSTART:20260303T090000Z", "Starts: Tuesday 2026-03-03 09:00 UTC"],
    ["DTSTART:20260303T090000", "09:00 (no time zone"],
    ['DTSTART;TZID="W. Europe Standard Time":20260303T090000', "09:00 W. Europe Standard Time"],
    ["DTSTART;TZID=America/New_York:20261101T013000", "(2026-11-01 05:30 UTC)"],
    ["DTSTART;TZID=America/New_York:20260308T120000", "(2026-03-08 16:00 UTC)"],
    ["DTEND;VALUE=DATE:20260304", "Ends: Tuesday 2026-03-03 (all day)"],
    ["RRULE:FREQ=MONTHLY;BYDAY=-1FR;UNTIL=20261231", "every month on the last Friday, until Thursday 2026-12-31"],
    ["RRULE:FREQ=MONTHLY;BYSETPOS=2", "(in full: FREQ=MONTHLY;BYSETPOS=2)"],
  ])("put %s into words", async (line, words) => {
    expect(await read(calendar(line), "text/calendar")).toEqual(asText(expect.stringContaining(words)));
  });

  it("are the text of a mail that has no other", async () => {
    const result = await reader.readMail(
      mail(part({ "Content-Type": "text/calendar" }, calendar("SUMMARY:A", "CANCEL"))),
    );
    expect(result.text).toBe("Method: CANCEL (a cancellation)\n\nEvent: A");
    expect(result.attachments).toMatchObject([{ filename: "attachment-1.ics" }]);
  });
});
