// Folding quoted history without losing what the sender wrote.
import { describe, expect, it } from "vitest";
import { html, mail, sharedReader } from "./mails.js";

const reader = sharedReader();
const read = (body: string | Buffer, Subject = "Re: Status") => reader.readMail(mail(body, { Subject }));
const WROTE = "On Mon, 2 Mar 2026 at 09:00, Agent <agent@home.test> wrote:";
const BLOCK = "From: Agent <agent@home.test>\nSent: Monday, March 2, 2026 9:00 AM\nTo: Sender\nSubject: Status";

describe("quoted history", () => {
  it.each([
    WROTE,
    "On Mon, 2 Mar 2026 at 09:00, Agent <\nagent@home.test> wrote:",
    "Am 02.03.2026 um 09:00 schrieb Agent <agent@home.test>:",
    "Le 2 mars 2026 à 09:00, Agent <agent@home.test> a écrit :",
    "-----Original Message-----",
  ])("is folded with the line %j", async (attribution) => {
    const text = `Yes.\n\n${attribution}\n> Ready?\n>\n> > Earlier`;
    expect(await read(text, "Status")).toMatchObject({ text, folded: "Yes.\n\n[3 quoted lines folded]" });
  });

  it("is folded in HTML", async () => {
    const result = await read(html(`<div>Yes.</div><br><div>${WROTE.replace("<", "&lt;")}<blockquote>Ready?`));
    expect(result).toMatchObject({ text: `Yes.\n\n${WROTE}\n\n> Ready?`, folded: "Yes.\n\n[1 quoted line folded]" });
  });

  it("is folded under Outlook's header block", async () => {
    const result = await read(`Yes.\n\n________________________________\n${BLOCK}\n\nReady?`);
    expect(result.folded).toBe("Yes.\n\n[6 quoted lines folded]");
  });

  it("leaves signatures above and below it", async () => {
    const result = await read(`Yes.\nRegards,\nDesk\n\n${WROTE}\n> Ready?\n\n-- \nFront desk`);
    expect(result.folded).toBe("Yes.\nRegards,\nDesk\n\n[1 quoted line folded]\n\n-- \nFront desk");
  });

  it("leaves inline answers with their questions", async () => {
    const answers = `${WROTE}\n> Which day?\nFriday.\n\n> Which room?\nThe small one.\n\n`;
    expect((await read(`${answers}> Thanks\n> Agent`)).folded).toBe(`${answers}[2 quoted lines folded]`);
  });

  it("leaves the end of a long quote above its answer", async () => {
    const result = await read(`${"> old\n".repeat(20)}> a\n> b\n> Ready?\n\nYes.`);
    expect(result.folded).toBe("[20 quoted lines folded]\n> a\n> b\n> Ready?\n\nYes.");
  });

  it("does not take the last line of an answer for part of an attribution", async () => {
    expect((await read(`On 3 March 2026 we ship.\n${WROTE}\n> When?`)).folded).toContain("On 3 March 2026 we ship.");
  });

  it.each([
    ["no quote", "Status", "Hello\n\nFrom: the desk\nSent from my phone"],
    ["a quotation in a new mail", "Status", "The contract says:\n> Pay in 30 days."],
    ["a forward by its subject", "Fwd: Status", `Look.\n\n${WROTE}\n> Ready?`],
    ["a forward from Outlook", "FW: Re: Status", `Look.\n\n${BLOCK}\n\nReady?`],
    ["a forward under a new subject", "Look", `Look.\n\n${BLOCK}\n\nReady?`],
    ["a forward inside a reply", "Re: Status", `Look.\n\n---------- Forwarded message ---------\n${BLOCK}\n\n> a`],
    ["a forward marked as a quote", "Re: Status", "Look.\n\n> Begin forwarded message:\n>\n> Ready?"],
    ["answers typed into Outlook's history", "RE: Status", `Answers below in red.\n\n${BLOCK}\n\nDay? Friday.`],
    ["answers between marked lines", "RE: Status", `Hello,\n\n${BLOCK}\n\n> Day?\nFriday.`],
    ["only a quote", "Re: Status", `${WROTE}\n> Ready?`],
  ])("is not looked for in %s", async (_, subject, text) => {
    expect(await read(text, subject)).toMatchObject({ text, folded: text });
  });
});
