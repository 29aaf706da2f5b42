import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { startDovecot } from "../support/dovecot.js";
import { eventually, FROM, makeHome, note, open, send } from "../support/home.js";
import { startPostfix } from "../support/postfix.js";

const FETCH_INBOX = `
import imaplib, ssl, sys
port, ca, user, password = sys.argv[1:]
with imaplib.IMAP4("127.0.0.1", int(port)) as imap:
    imap.starttls(ssl.create_default_context(cafile=ca))
    imap.login(user, password)
    imap.select()
    print(imap.fetch("1:*", "(BODY[HEADER.FIELDS (MESSAGE-ID)])"))
`;

test("sent mail can be read over IMAP, before and after Dovecot restarts", async () => {
  const dovecot = await startDovecot({ [FROM]: "password" });
  const postfix = await startPostfix(dovecot);
  const mailroom = await open(makeHome(), postfix.settingsFor(FROM));
  const inbox = () =>
    succeed("/usr/bin/python3", ["-c", FETCH_INBOX, String(dovecot.port), dovecot.caFile, FROM, "password"]);

  const first = await send(mailroom, note({ to: [FROM] }));
  await eventually(() => dovecot.messages(FROM)).toHaveLength(1);
  expect(await inbox()).toContain(first.message_id);

  await dovecot.stop();
  await expect(inbox()).rejects.toThrow(/ConnectionRefusedError/);
  await dovecot.start();

  const second = await send(mailroom, note({ to: [FROM] }));
  await eventually(() => dovecot.messages(FROM)).toHaveLength(2);
  expect((await inbox()).match(/<.*?>/g)).toEqual([first.message_id, second.message_id]);
});
