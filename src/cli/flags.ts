// The commands' flags, and the home that they name.
import { userInfo } from "node:os";
import { type Config, loadConfig } from "../config/config.js";
import type { Settings } from "../config/schema.js";
import { MailroomError, toMailroomError } from "../core/errors.js";
import { OWNER, type Severity, type Status } from "../core/mail.js";
import { visible } from "../core/visible.js";
import { openRuntime, type Runtime } from "../mailroom.js";
import type { Session } from "../session/session.js";
import { DatabaseAway } from "../store/engine.js";

export interface Flags {
  home?: string;
  osaEnv?: boolean;
  json?: boolean;
  host?: string;
  port?: number;
  auth?: boolean;
  timeout?: number;
  status?: Status;
  limit?: number;
  cursor?: string;
  raw?: boolean;
  yes?: boolean;
  reason?: string;
  agent?: string;
  tier?: string;
  readOnly?: boolean;
  readWrite?: boolean;
  allow?: string;
  approval?: Settings["approval"];
  key?: string;
  description?: string;
  outside?: boolean;
  severity?: Severity;
}

export function configFor({ home, osaEnv, host, port }: Flags): Config {
  return loadConfig({ home, osaEnv, settings: { host, port } });
}

export function warn(line: string): void {
  process.stderr.write(`mailroom: ${visible(line)}\n`);
}

export async function runtimeFor(config: Config): Promise<Runtime> {
  // A client that has died takes stderr with it, and mail may still be on its way.
  process.stderr.on("error", () => {});
  return openRuntime(config, { echo: warn }).catch((thrown) => {
    const error = toMailroomError(thrown);
    // A database that is away comes back, so its exit code must not be that of bad settings.
    if (error.code === "invalid_settings" || error instanceof DatabaseAway) throw error;
    throw new MailroomError("invalid_settings", `The home ${config.home.root} cannot be opened. ${error.message}`);
  });
}

export function operator(): string {
  try {
    return `${userInfo().username} at the command line`;
  } catch {
    return "the operator at the command line";
  }
}

/** For a command that does one thing and exits. It starts no dispatcher. */
export async function withSession(flags: Flags, work: (session: Session) => Promise<number>): Promise<number> {
  const runtime = await runtimeFor(configFor(flags));
  try {
    return await work(runtime.connect({ door: "cli", agentId: OWNER, name: operator }));
  } finally {
    await runtime.close();
  }
}
