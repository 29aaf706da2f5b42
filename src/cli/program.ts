// Declares every command, and runs the one that was asked for.
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { SEVERITIES, STATUSES } from "../core/mail.js";
import { version } from "../core/package.js";
import { addCareCommands } from "./care-commands.js";
import { BAD_USAGE, report } from "./exit.js";
import type { Flags } from "./flags.js";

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

export type AddCommand = typeof add;

const servers = () => import("./servers.js");
const queue = () => import("./queue.js");
const files = () => import("./files.js");

add("stdio", "serve MCP over stdio, and send mail", async (flags) => (await servers()).stdio(flags))
  .option("--agent <id>", "serve as this agent, not as the owner")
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
add("ingest <file>", "receive an .eml (- is stdin)", async (flags, file) => (await files()).ingest(flags, file)).option(
  "--agent <id>",
  "put it in this agent's inbox, whatever its headers say",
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

add("console", "print a one-time link that signs in to the console", async (flags) =>
  (await import("./console.js")).consoleLink(flags),
)
  .option("--host <host>", "where serve listens, or a proxy's URL, if the home does not know")
  .option("--port <port>", "its port", number);
addCareCommands(add);

/** Adds `GROUP NAME`, which runs the entry of that name in roster.ts. */
function group(name: string, summary: string) {
  const parent = program.command(name).description(summary);
  return (usage: string, description: string) => {
    const command = parent.command(usage).description(description).option("--json", "print JSON");
    return command.action(async () => {
      const flags = command.optsWithGlobals<Flags>();
      const { COMMANDS } = await import("./roster.js");
      const run = COMMANDS[`${name} ${command.name()}` as keyof typeof COMMANDS];
      process.exitCode = await run(flags, command.args).catch((thrown) => report(thrown, flags));
    });
  };
}

const withPolicy = (command: Command) =>
  command
    .option("--read-only", "it may read, and neither send nor change anything")
    .option("--allow <list>", "the only addresses and @domains that it may write to")
    .addOption(
      new Option("--approval <rule>", "which of its mail waits for a person").choices(["none", "external", "unlisted"]),
    );

const agent = group("agent", "manage agents and their keys");
withPolicy(agent("add <id>", "add an agent, and print its key once")).option(
  "--tier <tier>",
  "its tier (default: active)",
);
agent("list", "list agents, with quota and reputation");
withPolicy(agent("set <id>", "change an agent's tier or guards"))
  .option("--tier <tier>", "its tier")
  .option("--read-write", "undo --read-only");
agent("freeze <id>", "stop an agent's sending").option("--reason <text>", "why; the agent reads it");
agent("unfreeze <id>", "let an agent send again");
withPolicy(agent("add-key <id>", "add a key, with guards of its own"));
agent("rotate-key <id>", "replace an agent's key").option("--key <key-id>", "this key, not its main one");
agent("revoke-key <id> <key-id>", "end one key");
agent("remove <id>", "remove an agent, and cancel its waiting mail");

const mailingList = group("mailing-list", "manage addresses that fan out");
mailingList("add <id>", "add a list")
  .option("--description <text>", "what it is for")
  .option("--outside", "take posts from outside too");
mailingList("list", "list the lists and their members");
mailingList("subscribe <id> <member>", "add an agent or an address").addOption(
  new Option("--severity <level>", "the least that it takes (default: info)").choices(SEVERITIES),
);
mailingList("unsubscribe <id> <member>", "take a member off");
mailingList("remove <id>", "remove a list");

const suppression = group("suppression", "manage the addresses that get no mail");
suppression("list", "list them");
suppression("add <address>", "stop mail to an address").option("--reason <text>", "why");
suppression("remove <address>", "let mail go to it again");

export async function runProgram(): Promise<void> {
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : BAD_USAGE;
  }
}
