import { generateKeyPairSync, randomBytes } from "node:crypto";
import { join } from "node:path";
import PostalMime from "postal-mime";
import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { startDovecot } from "../support/dovecot.js";
import { eventually, FROM, makeHome, note } from "../support/home.js";
import { startPostfix } from "../support/postfix.js";
import { overStdio } from "../support/processes.js";

const READER = "reader@mailroom.test";

async function setUp(settings = {}, home = makeHome()) {
  const dovecot = await startDovecot({ [FROM]: "pä55 w0rd/?#", [READER]: "another" });
  const postfix = await startPostfix(dovecot);
  const connect = (changes) => overStdio(home, { ...postfix.settingsFor(FROM), ...changes });
  const agent = await connect(settings);
  return {
    postfix,
    agent,
    connect,
    send: (fields) => agent.call("email_enqueue", note({ to: [READER], wait_seconds: 30, ...fields })),
    async delivered() {
      await eventually(() => dovecot.messages(READER).length || postfix.log()).toBe(1);
      return dovecot.messages(READER)[0];
    },
  };
}

async function setUpSigned() {
  const home = makeHome();
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  home.write("dkim.pem", privateKey.export({ type: "pkcs8", format: "pem" }));
  const record = `v=DKIM1; k=rsa; p=${publicKey.export({ type: "spki", format: "der" }).toString("base64")}`;
  const args = [join(import.meta.dirname, "verify-dkim.py"), "post._domainkey.mailroom.test.", record];
  return {
    ...(await setUp({ dkim_key_file: "dkim.pem", dkim_selector: "post" }, home)),
    // Debian's Python, which is not always the first on the path, is the one that has the module.
    verify: async (input) => (await succeed("/usr/bin/python3", args, { input })).trim(),
  };
}

test("mail passes through Postfix with STARTTLS and a login, and arrives as it was written", async () => {
  const { send, delivered } = await setUp();
  const file = randomBytes(500_000);
  const fields = { subject: "über 会议 🎉", body: "Grüße\n.\n..two dots\nFrom here on" };
  const entry = await send({ ...fields, attachments: [{ filename: "größe.bin", content: file.toString("base64") }] });
  expect(entry.recipients).toMatchObject([{ status: "sent", response: expect.stringMatching(/^250 .*queued as/) }]);

  const mail = await PostalMime.parse(await delivered());
  const trace = mail.headers.find(({ key }) => key === "received").value;
  expect(trace).toMatch(/using TLSv1\.[23]/);
  expect(trace).toContain(`Authenticated sender: ${FROM}`);
  expect(mail).toMatchObject({ subject: fields.subject, messageId: entry.message_id });
  expect(mail.text.trim()).toBe(fields.body);
  expect(mail.attachments[0].filename).toBe("größe.bin");
  expect(Buffer.from(mail.attachments[0].content).equals(file)).toBe(true);
});

test("each recipient has Postfix's own answer", async () => {
  const { send, delivered } = await setUp();
  const entry = await send({ to: [READER, "nobody@mailroom.test", "someone@elsewhere.test"] });
  expect(entry.status).toBe("partial");
  expect(entry.recipients).toMatchObject([
    { status: "sent" },
    { status: "failed", response: expect.stringMatching(/^550 .*User unknown/) },
    { status: "failed", response: expect.stringMatching(/^554 .*Relay access denied/) },
  ]);
  expect((await PostalMime.parse(await delivered())).messageId).toBe(entry.message_id);
});

test.each([
  ["a wrong password", { smtp_password: "not the password" }, /refused the login.*MAILROOM_SMTP_PASSWORD/],
  ["an unknown CA", { ca_file: undefined }, /not trusted.*MAILROOM_CA_FILE/],
  ["no STARTTLS", { smtp_starttls: "off", smtp_user: undefined, smtp_password: undefined }, /MAILROOM_SMTP_STARTTLS/],
])("with %s, mail waits and says why, and goes once the setting is mended", async (_name, settings, reason) => {
  const { agent, send, connect, delivered } = await setUp(settings);
  const entry = await send({ wait_seconds: 20 });
  expect(entry).toMatchObject({ status: "pending", reason: expect.stringMatching(reason) });
  await agent.client.close();

  await connect();
  expect((await PostalMime.parse(await delivered())).messageId).toBe(entry.message_id);
});

// Postfix words this as a 5xx for each recipient, which is final.
test("with no login, mail fails in Postfix's words, and a retry sends it once the login is set", async () => {
  const { agent, send, connect, delivered } = await setUp({ smtp_user: undefined, smtp_password: undefined });
  const entry = await send();
  expect(entry).toMatchObject({ status: "failed", error: expect.stringMatching(/554 .*Access denied/) });
  await agent.client.close();

  await (await connect()).call("outbox_retry", { id: entry.id });
  expect((await PostalMime.parse(await delivered())).messageId).toBe(entry.message_id);
});

test.each([
  ["plain text", {}],
  [
    "awkward white space",
    { subject: `A  long   subject ${"word ".repeat(40)}end`, body: `a \t b  \n.\n${"x".repeat(3000)}\n\n\n` },
  ],
  [
    "an attachment and non-ASCII text",
    {
      to: [`"Müller, J" <${READER}>`],
      subject: "über 会议 🎉",
      markdown: "# Grüße\n\n会议 🎉",
      attachments: [{ filename: "größe.bin", content: randomBytes(3_000_000).toString("base64") }],
    },
  ],
])("the DKIM signature of a mail with %s holds after Postfix", async (_name, fields) => {
  const { send, delivered, verify } = await setUpSigned();
  await send(fields);
  expect(await verify(await delivered())).toBe("pass");
});

test("the DKIM signature fails once the body, the subject or the sender is changed", async () => {
  const { send, delivered, verify } = await setUpSigned();
  await send({ subject: "Invoice", body: "Pay 100." });
  const mail = (await delivered()).toString();
  expect(await verify(mail)).toBe("pass");
  expect(await verify(mail.replace("Pay 100.", "Pay 900."))).toBe("fail");
  expect(await verify(mail.replace("Subject: Invoice", "Subject: Refund"))).toBe("fail");
  expect(await verify(mail.replace(/^From: .*/m, "From: other@mailroom.test"))).toBe("fail");
});
