// A real Dovecot on loopback: IMAP with STARTTLS over Maildirs, and the logins that Postfix checks.

import fs from "fs-extra";
import { ImapFlow } from "imapflow";
import { makeCertificates } from "./certificates.js";
import { daemonFolder, readLog, startDaemon } from "./daemon.js";
import { freePort } from "./ports.js";

/** Debian's `nobody` owns the mail. */
export const MAIL_UID = 65534;

/**
 * `users` maps each address to its password, and `extra` is more configuration.
 * After `stop`, `start` serves the same mail on the same ports.
 */
export async function startDovecot(users, extra = "") {
  const path = daemonFolder("dovecot");
  const port = await freePort();
  const tlsPort = await freePort();
  const certificates = await makeCertificates();
  for (const [name, pem] of Object.entries(certificates)) fs.writeFileSync(path(`${name}.pem`), pem);
  fs.writeFileSync(
    path("users"),
    Object.entries(users)
      .map(([address, password]) => `${address}:{PLAIN}${password}\n`)
      .join(""),
  );
  fs.ensureDirSync(path("mail"));
  fs.chownSync(path("mail"), MAIL_UID, MAIL_UID);
  fs.writeFileSync(path("dovecot.conf"), configuration(path, port, tlsPort) + extra);

  const logFile = path("log");
  const launch = () => startDaemon("/usr/sbin/dovecot", ["-F", "-c", path("dovecot.conf")], { port, logFile });
  let stop = await launch();
  return {
    users,
    port,
    tlsPort,
    url: (address) => `imap://${encodeURIComponent(address)}:${encodeURIComponent(users[address])}@127.0.0.1:${port}`,
    caFile: path("ca.pem"),
    certFile: path("cert.pem"),
    keyFile: path("key.pem"),
    authSocket: path("auth"),
    mailFolder: path("mail"),
    /** The messages in a user's inbox, as they lie on disk. */
    messages: (address) =>
      ["new", "cur"]
        .map((part) => path("mail", address, part))
        .filter((folder) => fs.existsSync(folder))
        .flatMap((folder) => fs.readdirSync(folder).map((name) => fs.readFileSync(`${folder}/${name}`))),
    /** Does something in the mailbox as its person would, from a mail client. */
    async asPerson(address, act) {
      const auth = { user: address, pass: users[address] };
      const client = new ImapFlow({ host: "127.0.0.1", port, auth, tls: { ca: certificates.ca }, logger: false });
      await client.on("error", () => {}).connect();
      return act(client).finally(() => client.logout());
    },
    /** While it is stopped: forgets the inbox's UIDs, so that it gets a new UIDVALIDITY. */
    forgetUids(address) {
      const folder = path("mail", address);
      for (const name of fs.readdirSync(folder))
        if (/^dovecot(-uidlist|\..*index)/.test(name)) fs.removeSync(`${folder}/${name}`);
    },
    log: () => readLog(logFile),
    stop: () => stop(),
    async start() {
      stop = await launch();
    },
  };
}

function configuration(path, port, tlsPort) {
  return `
base_dir = ${path("run")}
state_dir = ${path("state")}
log_path = ${path("log")}
protocols = imap
listen = 127.0.0.1
ssl_cert = <${path("cert.pem")}
ssl_key = <${path("key.pem")}
auth_mechanisms = plain login
auth_failure_delay = 0
mail_location = maildir:${path("mail")}/%u
passdb {
  driver = passwd-file
  args = ${path("users")}
}
userdb {
  driver = static
  args = uid=${MAIL_UID} gid=${MAIL_UID} home=${path("mail")}/%u
}
namespace inbox {
  inbox = yes
  mailbox Sent {
    special_use = \\Sent
    auto = subscribe
  }
}
service auth {
  unix_listener ${path("auth")} {
    mode = 0666
  }
}
service imap-login {
  inet_listener imap {
    port = ${port}
  }
  inet_listener imaps {
    port = ${tlsPort}
  }
}
`;
}
