#!/usr/bin/env node
// The `mailroom` command. A client's plain start of the stdio server does not wait for every command to be declared.
import { Console } from "node:console";
import { parseArgs } from "node:util";
import { report } from "./exit.js";
import type { Flags } from "./flags.js";

// Whatever a dependency prints must stay off stdout, which carries JSON-RPC or a command's result.
globalThis.console = new Console(process.stderr);

/** Undefined for any other command line, good or bad. */
function stdioFlags(): Flags | undefined {
  try {
    const options = { home: { type: "string" }, agent: { type: "string" } } as const;
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    return positionals.length === 0 || positionals.join() === "stdio" ? values : undefined;
  } catch {
    return undefined;
  }
}

const flags = stdioFlags();
if (flags)
  process.exitCode = await (await import("./servers.js")).stdio(flags).catch((thrown) => report(thrown, flags));
else await (await import("./program.js")).runProgram();
