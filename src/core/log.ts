// JSON lines in logs/mailroom.log. Nothing here ever reaches stdout, which belongs to JSON-RPC.
import { appendFileSync } from "node:fs";
import { createRequire } from "node:module";
import type { Logger } from "pino";
import type { Secrets } from "./secrets.js";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;

type Level = (typeof LOG_LEVELS)[number];

export type Log = Record<Level, (fields: object, message: string) => void>;

/** `echo` also gets each warning and error, for a person who watches the terminal. */
export function createLog(file: string, level: Level, secrets: Secrets, echo?: (line: string) => void): Log {
  const destination = {
    write(line: string) {
      try {
        // Opened for each line: several processes share the file, and a rotated one is picked up.
        appendFileSync(file, secrets.redact(line), { mode: 0o600 });
      } catch {
        // A full disk must not stop the mail that is under way.
      }
    },
  };
  let logger: Logger | undefined;
  const load = (): Logger => {
    const pino: typeof import("pino") = createRequire(import.meta.url)("pino");
    const formatters = { level: (label: string) => ({ level: label }) };
    return pino(
      { level, base: { pid: process.pid }, timestamp: pino.stdTimeFunctions.isoTime, formatters },
      destination,
    );
  };
  const at = (name: Level) => (fields: object, message: string) => {
    if (LOG_LEVELS.indexOf(name) < LOG_LEVELS.indexOf(level)) return;
    logger ??= load();
    logger[name](fields, "%s", message);
    if (name === "warn" || name === "error") echo?.(secrets.redact(message));
  };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
