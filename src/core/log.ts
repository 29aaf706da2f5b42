// JSON lines in logs/mailroom.log. Nothing here ever reaches stdout, which belongs to JSON-RPC.
import { randomBytes } from "node:crypto";
import { closeSync, fstatSync, openSync, readdirSync, renameSync, rmSync, statSync, writeSync } from "node:fs";
import { createRequire } from "node:module";
import { join, parse } from "node:path";
import type { Logger } from "pino";
import type { Secrets } from "./secrets.js";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;

// Several processes share the file and any may rotate it, so it is kept open only for a burst of lines.
const OPEN_MS = 50;

type Level = (typeof LOG_LEVELS)[number];

export type Log = Record<Level, (fields: object, message: string) => void>;

export interface LogOptions {
  file: string;
  level: Level;
  maxBytes: number;
  keptFiles: number;
}

/** `echo` also gets each warning and error, for a person who watches the terminal. */
export function createLog(options: LogOptions, secrets: Secrets, echo?: (line: string) => void): Log {
  const { file, level } = options;
  let descriptor: number | undefined;
  let size = 0;
  const close = () => {
    if (descriptor !== undefined) closeSync(descriptor);
    descriptor = undefined;
  };
  const destination = {
    write(line: string) {
      try {
        if (descriptor === undefined) {
          descriptor = openSync(file, "a", 0o600);
          size = fstatSync(descriptor).size;
          setTimeout(close, OPEN_MS).unref();
        }
        size += writeSync(descriptor, secrets.redact(line));
        if (size < options.maxBytes) return;
        close();
        if (statSync(file).size >= options.maxBytes) rotate(options);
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

/**
 * Needs no lock. Numbered names lost, because two processes that shift them at once overwrite a file. Here the worst
 * is a small file too many, and so what is kept is counted in bytes.
 */
function rotate({ file, maxBytes, keptFiles }: LogOptions): void {
  const { dir, name, ext } = parse(file);
  const stamp = new Date().toISOString().replace(/[-:.]/g, "");
  renameSync(file, join(dir, `${name}.${stamp}-${randomBytes(4).toString("hex")}${ext}`));
  const rotated = readdirSync(dir).filter((one) => one.startsWith(name) && /\.\d{8}T\d{9}Z-[0-9a-f]{8}\./.test(one));
  let room = keptFiles * maxBytes;
  for (const one of rotated.sort().reverse()) {
    if (room <= 0) rmSync(join(dir, one), { force: true });
    else room -= Math.min(maxBytes, statSync(join(dir, one), { throwIfNoEntry: false })?.size ?? 0);
  }
}
