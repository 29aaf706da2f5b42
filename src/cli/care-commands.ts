// Declares the commands that set a home up, diagnose it and keep it.
import { Option } from "commander";
import { PROVIDERS } from "../config/providers.js";
import type { Choice } from "../operator/init/account.js";
import type { ClientName } from "../operator/init/clients.js";
import type { Flags } from "./flags.js";
import type { AddCommand } from "./program.js";

export interface InitFlags extends Flags {
  provider?: Choice;
  from?: string;
  smtpUrl?: string;
  resendUrl?: string;
  user?: string;
  passwordStdin?: boolean;
  imap?: boolean;
  imapUrl?: string;
  imapUser?: string;
  caFile?: string;
  test?: boolean;
  client?: ClientName;
  merge?: boolean;
  clientFile?: string;
}

export interface ExportFlags extends Flags {
  thread?: string;
  format?: "eml" | "mbox";
}

const CLIENT_NAMES: ClientName[] = ["claude-desktop", "claude-code", "cursor", "vscode"];

export function addCareCommands(add: AddCommand): void {
  const care = () => import("./care.js");
  const choices = [...Object.keys(PROVIDERS), "smtp", "resend", "capture"];

  add("init", "connect a mail account and an MCP client", async (flags) => (await import("./init.js")).init(flags))
    .addOption(new Option("--provider <name>", "where mail goes; with it, nothing is asked").choices(choices))
    .option("--from <address>", "your address")
    .option("--smtp-url <url>", "another server, as smtp://host:587 or smtps://host:465")
    .option("--resend-url <url>", "another address for Resend's API")
    .option("--user <name>", "the login name (default: your address)")
    .option("--password-stdin", "read the password or API key from stdin, and not from its variable")
    .option("--imap", "receive the provider's mail too")
    .option("--imap-url <url>", "receive from this server, as imaps://host")
    .option("--imap-user <name>", "its login name, if that differs")
    .option("--ca-file <file>", "a private certificate authority to trust")
    .option("--no-test", "store the account without trying it")
    .addOption(new Option("--client <name>", "print this client's configuration").choices(CLIENT_NAMES))
    .option("--merge", "add it to the client's own file")
    .option("--client-file <file>", "that file, if it is not the usual one");
  add("doctor", "check settings, folders, ledger, templates and servers", async (flags) =>
    (await care()).doctor(flags),
  );
  add("backup <path>", "copy the home to a new folder, even while it is in use", async (flags, path) =>
    (await care()).backup(flags, path),
  );
  add("restore <path>", "fill an empty home from a backup, with waiting mail held", async (flags, path) =>
    (await care()).restore(flags, path),
  );
  add<string | undefined>(
    "restored [release|drop|hold]",
    "list the mail that a restore holds, decide on it all, or begin such a hold",
    async (flags, decision) => (await care()).restored(flags, decision),
  );
  add("move-to-postgres", "move the ledger to MAILROOM_DATABASE_URL, and verify the copy", async (flags) =>
    (await care()).moveToPostgres(flags),
  );
  add("export <path>", "write a mailbox or a thread as .eml files or mbox", async (flags, path) =>
    (await care()).exportMail(flags, path),
  )
    .option("--agent <id>", "this agent's mailbox (default: the owner's)")
    .addOption(new Option("--thread <id>", "one thread, by its id or a Message-ID in it").conflicts("agent"))
    .addOption(
      new Option("--format <format>", "by default mbox for a path in .mbox, and else eml").choices(["eml", "mbox"]),
    );
}
