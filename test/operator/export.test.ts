import fs from "fs-extra";
import PostalMime from "postal-mime";
import { expect, test } from "vitest";
import { makeHome, note, send } from "../support/home.js";
import { openReceiving, rawMail } from "../support/mail.js";
import { run } from "../support/processes.js";

const BODY = "From the start\n>From a quote\nand the end\n";

async function homeWithMail() {
  const home = makeHome();
  const mailroom = await openReceiving(home, { dispatch: "manual" });
  const raw = await rawMail({ subject: "../über 会议", text: BODY, newline: "windows" });
  const question = await mailroom.ingest(raw);
  await mailroom.reply({
    message_id: question.message_id,
    body: "An answer.",
    attachments: [{ filename: "a.bin", content: "AAEC/w==" }],
  });
  await send(mailroom, { subject: "Apart" });
  await mailroom.enqueue(note({ subject: "Not sent" }));
  return { home, raw, question };
}

test("a thread becomes .eml files, with received mail byte for byte", async () => {
  const { home, raw, question } = await homeWithMail();
  await run(home, ["export", home.path("out"), "--thread", question.message_id]);
  expect(home.files("out")).toEqual(["000001-über-会议.eml", "000002-Re-über-会议.eml"]);
  const [first, second] = home.files("out").map((name) => fs.readFileSync(home.path("out", name)));
  const answer = await PostalMime.parse(second);
  expect([first, answer.inReplyTo, Buffer.from(answer.attachments[0].content).toString("base64")]).toEqual([
    raw,
    question.message_id,
    "AAEC/w==",
  ]);
});

test("a mailbox becomes an mboxrd file, without mail that has not been sent", async () => {
  const { home } = await homeWithMail();
  expect((await run(home, ["export", home.path("all.mbox"), "--json"])).json()).toMatchObject({
    messages: 3,
    not_sent: 1,
  });
  expect(home.read("all.mbox")).toMatch(/^From sender@x.test Sun Sep {2}9 01:46:40 2001\n/);
  const pieces = home
    .read("all.mbox")
    .split(/^From .*\n/m)
    .slice(1);
  const mails = await Promise.all(
    pieces.map((piece) => PostalMime.parse(piece.slice(0, -1).replace(/^>(>*From )/gm, "$1"))),
  );
  expect(mails.map(({ subject }) => subject)).toEqual(["../über 会议", "Re: ../über 会议", "Apart"]);
  expect([mails[0].text, fs.statSync(home.path("all.mbox")).mode & 0o077]).toEqual([BODY, 0]);
});

test("an export replaces nothing, and names what it cannot find", async () => {
  const home = makeHome();
  home.write("out/taken.mbox", "mine");
  for (const [args, message] of [
    [[home.path("out/taken.mbox")], /exists already/],
    [[home.path("out")], /exists already/],
    [[home.path("new"), "--thread", "nope"], /No thread/],
    [[home.path("new"), "--agent", "nobody"], /no agent/],
  ])
    expect(await run(home, ["export", ...args])).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  expect([home.read("out/taken.mbox"), fs.existsSync(home.path("new"))]).toEqual(["mine", false]);
});
