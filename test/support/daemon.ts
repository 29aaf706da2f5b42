// What the starters of Postfix and Dovecot share: a folder, a port, and a foreground process that ends with the test.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fs from "fs-extra";
import { onTestFinished } from "vitest";
import { eventually, START_MS } from "./home.js";

export function requireRoot(what) {
  if (process.getuid?.() !== 0) throw new Error(`${what} needs root, and the packages of .ci/install-packages.`);
}

/** Open to all, because the daemons give up root and must still reach it. */
export function daemonFolder(name) {
  requireRoot(name);
  const folder = fs.mkdtempSync(join(tmpdir(), `${name}-`));
  fs.chmodSync(folder, 0o755);
  onTestFinished(() => fs.remove(folder));
  return (...parts) => join(folder, ...parts);
}

export function readLog(file) {
  return fs.existsSync(file) ? fs.readFileSync(file, "utf8") : "";
}

/** Resolves, with a function that stops it, once the daemon greets on its port. */
export async function startDaemon(command, args, { port, logFile }) {
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "pipe"], detached: true });
  child.stderr.on("data", (text) => fs.appendFileSync(logFile, text));
  await once(child, "spawn");
  const exited = once(child, "exit");
  const signalGroup = (signal) => {
    try {
      process.kill(-child.pid, signal);
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  };
  let stopping = null;
  // The whole group, since workers with a client outlive their master.
  const stop = () => {
    if (!stopping) signalGroup("SIGTERM");
    stopping ??= exited.then(() => signalGroup("SIGKILL"));
    return stopping;
  };
  onTestFinished(stop);
  await eventually(
    async () => (await greets(port)) || `${command} does not greet:\n${readLog(logFile)}`,
    START_MS,
  ).toBe(true);
  return stop;
}

function greets(port) {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "data", { signal: AbortSignal.timeout(5000) })
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
