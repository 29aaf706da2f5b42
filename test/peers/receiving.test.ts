import { expect, test } from "vitest";
import { startDovecot } from "../support/dovecot.js";
import { eventually, FROM, makeHome, note, open, send } from "../support/home.js";
import { startPostfix } from "../support/postfix.js";
import { overStdio } from "../support/processes.js";

const ANN = "ann@x.test";

async function servers(postfixExtra = "") {
  const dovecot = await startDovecot({ [FROM]: "owner's password", [ANN]: "ann's password" });
  const postfix = await startPostfix(dovecot, postfixExtra);
  const settingsFor = (address) => ({
    ...postfix.settingsFor(address),
    ...{ imap_url: `imap://127.0.0.1:${dovecot.port}`, imap_poll_seconds: 3600, imap_file_sent_seconds: 0.1 },
    // A restart can cut the filing of a copy, which is then retried.
    retry_base_seconds: 0.2,
  });
  return { dovecot, settingsFor };
}

test("an MCP client asks, waits and replies in the thread, across a restart of Dovecot", async () => {
  const { dovecot, settingsFor } = await servers();
  const { call } = await overStdio(makeHome(), settingsFor(FROM));
  const ann = await open(makeHome(), settingsFor(ANN));
  const annAnswers = async (body) => {
    const [{ message_id }] = (await ann.wait({ timeout_seconds: 50 })).messages;
    await ann.message({ message_id });
    await ann.reply({ message_id, body });
    await ann.flush();
  };

  const { thread_id } = await call("email_enqueue", { to: [ANN], subject: "Lunch", body: "Which day?" });
  const [first] = await Promise.all([call("email_wait", { thread_id }), annAnswers("Tuesday.")]);
  expect(first.messages).toMatchObject([{ from_address: ANN, body_text: "Tuesday.", thread_id }]);
  const tuesday = first.messages[0].message_id;
  expect(await call("email_reply", { message_id: tuesday, body: "What time?" })).toMatchObject({ thread_id });

  await call("email_flush");
  await dovecot.stop();
  await eventually(async () => (await call("account_get")).receiving).toMatchObject([{ status: "failing" }]);
  await dovecot.start();
  await annAnswers("Noon.");
  const second = await call("email_wait", { thread_id, after: tuesday });
  expect(second.messages).toMatchObject([{ body_text: "Noon." }]);
  await call("email_reply", { message_id: second.messages[0].message_id, body: "See you." });

  const talk = ["Which day?", "Tuesday.", "What time?", "Noon.", "See you."];
  const texts = ({ messages }) => messages.map(({ body_text }) => body_text.trim());
  await eventually(async () => texts(await ann.thread({ message_id: tuesday })), 60_000).toEqual(talk);
  const inSent = () => dovecot.asPerson(FROM, async (client) => (await client.mailboxOpen("Sent")).exists);
  await eventually(inSent).toBe(3);
  expect(texts(await call("thread_get", { thread_id }))).toEqual(talk);
  expect((await call("inbox_list")).messages).toHaveLength(2);
  expect([FROM, ANN].map((address) => dovecot.messages(address).length)).toEqual([2, 3]);
});

test("Postfix's bounce fails that recipient, and the address is suppressed", async () => {
  const { settingsFor } = await servers("smtpd_reject_unlisted_recipient = no\n");
  const mailroom = await open(makeHome(), settingsFor(FROM));
  const { id, thread_id } = await send(mailroom, { to: [ANN, "gone@x.test"] });
  await eventually(() => mailroom.show(id)).toMatchObject({
    status: "partial",
    recipients: [{ status: "sent" }, { status: "failed", response: expect.stringMatching(/^Bounced: 5\.1\.1/) }],
  });
  expect((await mailroom.wait({ thread_id })).messages).toMatchObject([{ automated: true }]);
  await expect(mailroom.enqueue(note({ to: ["gone@x.test"] }))).rejects.toThrow(/suppress/);
});
