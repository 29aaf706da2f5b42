// doctor against Dovecot, and an export as Python's own mail library reads it.
import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { startDovecot } from "../support/dovecot.js";
import { FROM, makeHome, send } from "../support/home.js";
import { openReceiving } from "../support/mail.js";
import { run } from "../support/processes.js";

test("doctor names the remedy for IMAP's certificate, TLS mode and password", async () => {
  const dovecot = await startDovecot({ [FROM]: "right-password" });
  const sound = {
    imap_url: `imap://127.0.0.1:${dovecot.port}`,
    imap_password: "right-password",
    ca_file: dovecot.caFile,
  };
  const imapWith = async (change) =>
    (await run(makeHome(), ["doctor", "--json"], { ...sound, ...change })).json().checks.at(-1);
  expect(await imapWith({})).toMatchObject({ area: "imap", status: "ok" });
  expect((await imapWith({ ca_file: undefined })).remedy).toMatch(/MAILROOM_CA_FILE/);
  expect((await imapWith({ imap_url: `imaps://127.0.0.1:${dovecot.port}` })).remedy).toMatch(/^Use imap:\/\//);
  expect((await imapWith({ imap_password: "wrong-password" })).remedy).toMatch(/^Check .*MAILROOM_IMAP_PASSWORD/);
});

test("Python reads an exported mbox back", async () => {
  const home = makeHome();
  const mailroom = await openReceiving(home);
  await mailroom.receive({ subject: "über", text: "Hi\n\nFrom here\n>From there\n" });
  await send(mailroom, { body: "From me\n" });
  await run(home, ["export", home.path("all.mbox")]);
  const script = `import email, email.policy, json, mailbox, re, sys
box = mailbox.mbox(sys.argv[1])
raws = [re.sub(rb"(?m)^>(>*From )", rb"\\1", box.get_bytes(key)) for key in box.keys()]
mails = [email.message_from_bytes(raw, policy=email.policy.default) for raw in raws]
print(json.dumps([[mail["subject"], mail.get_body().get_content()] for mail in mails]))`;
  expect(JSON.parse(await succeed("python3", ["-c", script, home.path("all.mbox")]))).toEqual([
    ["über", "Hi\n\nFrom here\n>From there\n"],
    ["Hello", "From me\n"],
  ]);
});
