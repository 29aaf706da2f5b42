// The commands that keep running: `stdio` and `serve`.

import type { Config } from "../config/config.js";
import { SECOND } from "../core/clock.js";
import { MailroomError, messageOf } from "../core/errors.js";
import { isLoopback } from "../core/loopback.js";
import { OWNER } from "../core/mail.js";
import { serveStdio } from "../mcp/stdio.js";
import { CAPTURE_NOTE } from "../outbox/entries.js";
import { configFor, type Flags, runtimeFor } from "./flags.js";
import { watchSignals } from "./signals.js";

// Once the client has gone: the last attempt starts by the first time, and the process ends within ten seconds.
const LAST_START_MS = 7.5 * SECOND;
const CUT_SHORT_MS = 9.2 * SECOND;

export async function stdio(flags: Flags): Promise<number> {
  const { stopping, asked, insisted } = watchSignals();
  const runtime = await runtimeFor(configFor(flags));
  const client = await serveStdio(runtime, flags.agent?.trim().toLowerCase() ?? OWNER).catch(async (error) => {
    await runtime.close();
    throw new MailroomError("invalid_settings", messageOf(error));
  });
  await runtime.start().catch(async (error) => {
    // An open stdin would keep the process alive, answering as if nothing were wrong.
    process.stdin.destroy();
    await runtime.close();
    throw error;
  });

  void stopping.then(runtime.services.dispatcher.startNoMore);
  const clientLeft = await Promise.race([client.gone.then(() => true), stopping.then(() => false)]);
  const leftAt = performance.now();
  if (clientLeft) setTimeout(() => insisted.abort(), CUT_SHORT_MS);
  else process.stdin.pause();
  await client.finishCalls(clientLeft ? LAST_START_MS / 2 : 0);
  if (clientLeft && !asked.aborted) {
    await client.session
      .leave(leftAt + LAST_START_MS - performance.now(), asked)
      .catch((error) => runtime.log.error({}, `Mail that is due waits for the next start: ${messageOf(error)}`));
  }
  await runtime.close(insisted.signal);
  return exitSoon();
}

export async function serve(flags: Flags): Promise<number> {
  const config = configFor(flags);
  if (flags.auth === false && !isLoopback(config.settings.host)) {
    throw new MailroomError(
      "invalid_settings",
      `--no-auth is for loopback only, and the host is ${config.settings.host}.`,
    );
  }
  const { stopping, insisted } = watchSignals();
  const [{ listen }, { ownerKey }] = await Promise.all([import("../http/server.js"), import("../http/guards.js")]);
  const runtime = await runtimeFor(config);
  try {
    const owner = flags.auth === false ? undefined : await ownerKey(config);
    const http = await listen(runtime, owner?.key);
    await runtime.start({ listen: true }).catch((error) => http.close().then(() => Promise.reject(error)));
    const { consoleGreeting } = await import("../console/routes.js");
    const consoleLine = await consoleGreeting(
      runtime,
      new URL(http.url).origin,
      Boolean(process.stdout.isTTY || owner?.made),
    );
    process.stdout.on("error", () => {}).write(greeting(config, http.url, consoleLine, owner));
    await stopping;
    runtime.services.dispatcher.startNoMore();
    await http.close();
  } finally {
    await runtime.close(insisted.signal);
  }
  return exitSoon();
}

/** Under a service manager stdout is a log, so the key is shown only when it is new or a person is looking. */
function greeting(
  { home, relay, settings }: Config,
  url: string,
  consoleLine: string,
  owner?: { key: string; made: boolean },
): string {
  const shown = owner && !settings.api_key && (owner.made || process.stdout.isTTY);
  const headers = owner && { Authorization: `Bearer ${shown ? owner.key : "YOUR_KEY"}` };
  const whereKey = settings.api_key ? "the value of MAILROOM_API_KEY" : `the content of ${home.apiKeyFile}`;
  return [
    `Mailroom is serving MCP at ${url}`,
    consoleLine,
    `Home: ${home.root}`,
    relay ? `Mail is sent through ${relay.label}.` : CAPTURE_NOTE,
    "",
    `Client configuration${owner && !shown ? ` (YOUR_KEY is ${whereKey})` : ""}:`,
    JSON.stringify({ mcpServers: { mailroom: { type: "http", url, headers } } }, null, 2),
    "",
  ].join("\n");
}

/** Everything is recorded by now, and no stray socket or unread pipe may leave an orphan behind. */
function exitSoon(): number {
  process.stdout.write("", () => process.exit());
  setTimeout(() => process.exit(), 300);
  return 0;
}
