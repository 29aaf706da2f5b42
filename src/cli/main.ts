#!/usr/bin/env node
// The `mailroom` command.
import { Console } from "node:console";
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { toMailroomError } from "../core/errors.js";
import { STATUSES } from "../core/mail.js";
import { version } from "../core/package.js";
import { visible } from "../core/visible.js";
import type { Flags } from "./flags.js";

// Whatever a dependency prints must stay off stdout, which carries JSON-RPC or a command's result.
globalThis.console = new Console(process.stderr);

const BAD_USAGE = 2;

function number(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text)) throw new InvalidArgumentError("It must be a number.");
  return Number(text);
}

const program = new Command("mailroom")
  .description("Mail that AI agents can be trusted with. With no command, it serves MCP over stdio.")
  .version(version)
  .option("--home <dir>", "the home folder (default: MAILROOM_HOME, or your data folder)")
  .option("--osa-env", "also read OSA-Mailer's SERVER, PORT, AUTH, USERNAME and PASSWORD")
  .configureHelp({ showGlobalOptions: true })
  .exitOverride();

/** A command's module is imported only when it runs. It gives the exit code. */
function add<Operand = string>(
  usage: string,
  description: string,
  run: (flags: Flags, operand: Operand) => Promise<number>,
) {
  const command = program.command(usage, { isDefault: usage === "stdio" }).description(description);
  if (usage !== "stdio" && usage !== "serve") command.option("--json", "print JSON");
  return command.action(async (operand: Operand) => {
    const flags = command.optsWithGlobals<Flags>();
    process.exitCode = await run(flags, operand).catch((thrown) => report(thrown, flags));
  });
}

function report(thrown: unknown, flags: Flags): number {
  const error = toMailroomError(thrown);
  if (flags.json) process.stdout.write(`${JSON.stringify({ error }, null, 2)}\n`);
  process.stderr.write(`mailroom: ${visible(error.message)}\n`);
  return error.code === "invalid_settings" ? BAD_USAGE : 1;
}

const servers = () => import("./servers.js");
const queue = () => import("./queue.js");
const files = () => import("./files.js");

add("stdio", "serve MCP over stdio, and send mail", async (flags) => (await servers()).stdio(flags))
  .allowExcessArguments()
  .hook("preAction", ({ args: [word] }) => {
    if (word) program.error(`error: unknown command '${word}'. See mailroom --help.`);
  });
add("serve", "serve MCP over HTTP at /mcp, and send mail", async (flags) => (await servers()).serve(flags))
  .option("--host <host>", "where to listen (default: 127.0.0.1)")
  .option("--port <port>", "the port (default: 8787)", number)
  .option("--no-auth", "take requests without a key; on loopback only");
add<string[]>("flush [ids...]", "send what is due, once, and exit", async (flags, ids) =>
  (await queue()).flush(flags, ids),
).option("--timeout <seconds>", "stop waiting after this long", number);
add("enqueue <file>", "admit an entry file (- is stdin)", async (flags, file) => (await files()).enqueue(flags, file));
add<string[]>("preview <files...>", "compose entry files without sending or storing", async (flags, paths) =>
  (await files()).preview(flags, paths),
);
add("list", "list entries, newest first", async (flags) => (await queue()).list(flags))
  .addOption(new Option("--status <status>", "only this status").choices(STATUSES))
  .option("--limit <count>", "at most this many (default: 50)", number)
  .option("--cursor <cursor>", "go on from an earlier list");
add("show <id>", "show an entry, its mail and its audit trail", async (flags, id) =>
  (await queue()).show(flags, id),
).option("--raw", "print the message itself, as .eml");
add("cancel <id>", "cancel a waiting entry", async (flags, id) => (await queue()).cancel(flags, id));
add("retry <id>", "queue a failed, partial or uncertain entry again", async (flags, id) =>
  (await queue()).retry(flags, id),
);
add("approve <id>", "show a held mail and release it", async (flags, id) => (await queue()).approve(flags, id)).option(
  "-y, --yes",
  "do not ask at a terminal",
);
add("reject <id>", "refuse a held mail", async (flags, id) => (await queue()).reject(flags, id)).option(
  "--reason <text>",
  "why; the agent reads it in the entry's error",
);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error.exitCode === 0 ? 0 : BAD_USAGE;
}
