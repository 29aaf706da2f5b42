// A real Postfix on loopback that insists on STARTTLS and a login, and delivers only to Dovecot's Maildirs.

import { execFileSync } from "node:child_process";
import fs from "fs-extra";
import { daemonFolder, readLog, startDaemon } from "./daemon.js";
import { MAIL_UID } from "./dovecot.js";
import { freePort } from "./ports.js";

/** Takes its users, their logins and its certificate from `dovecot`. `extra` is more of main.cf. */
export async function startPostfix(dovecot, extra = "") {
  const path = daemonFolder("postfix");
  const port = await freePort();
  fs.ensureDirSync(path("queue"));
  fs.outputFileSync(path("etc/main.cf"), mainCf(path, dovecot) + extra);
  fs.outputFileSync(path("etc/master.cf"), masterCf(port));
  // Postfix waits for a configuration file that is under a second old to stop changing.
  for (const name of ["main.cf", "master.cf"]) fs.utimesSync(path("etc", name), 1, 1);
  // This lays out the queue. `postfix start` lost because it leaves the master in the background.
  execFileSync("/usr/sbin/postfix", ["-c", path("etc"), "check"], { stdio: "pipe" });

  const logFile = path("log");
  const stop = await startDaemon("/usr/lib/postfix/sbin/master", ["-c", path("etc"), "-d"], { port, logFile });
  return {
    port,
    url: `smtp://127.0.0.1:${port}`,
    /** Mailroom's settings for sending as this user. */
    settingsFor: (address) => ({
      from: address,
      smtp_url: `smtp://127.0.0.1:${port}`,
      smtp_user: address,
      smtp_password: dovecot.users[address],
      ca_file: dovecot.caFile,
    }),
    log: () => readLog(logFile),
    stop,
  };
}

function mainCf(path, dovecot) {
  const addresses = Object.keys(dovecot.users);
  return `
compatibility_level = 3.6
queue_directory = ${path("queue")}
data_directory = ${path("data")}
maillog_file = ${path("log")}
maillog_file_prefixes = ${path()}
myhostname = postfix.test
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
smtpd_peername_lookup = no
mydestination =
alias_maps =
default_transport = error:no mail leaves this server
relay_transport = $default_transport

virtual_mailbox_domains = ${[...new Set(addresses.map((address) => address.split("@")[1]))].join(" ")}
virtual_mailbox_base = ${dovecot.mailFolder}
virtual_mailbox_maps = inline:{ ${addresses.map((address) => `${address}=${address}/`).join(", ")} }
virtual_uid_maps = static:${MAIL_UID}
virtual_gid_maps = static:${MAIL_UID}

smtpd_tls_security_level = encrypt
smtpd_tls_cert_file = ${dovecot.certFile}
smtpd_tls_key_file = ${dovecot.keyFile}
smtpd_tls_received_header = yes
smtpd_sasl_auth_enable = yes
smtpd_sasl_type = dovecot
smtpd_sasl_path = ${dovecot.authSocket}
smtpd_sasl_authenticated_header = yes
smtpd_relay_restrictions = reject_unauth_destination, permit_sasl_authenticated, reject
`;
}

// There is no SMTP client among these services, so nothing can be relayed.
function masterCf(port) {
  return `
127.0.0.1:${port} inet n - n - - smtpd
cleanup  unix n - n -   0 cleanup
qmgr     unix n - n 300 1 qmgr
tlsmgr   unix - - n -   1 tlsmgr
rewrite  unix - - n -   - trivial-rewrite
bounce   unix - - n -   0 bounce
defer    unix - - n -   0 bounce
trace    unix - - n -   0 bounce
proxymap unix - - n -   - proxymap
anvil    unix - - n -   1 anvil
error    unix - - n -   - error
retry    unix - - n -   - error
virtual  unix - n n -   - virtual
postlog  unix-dgram n - n - 1 postlogd
`;
}
