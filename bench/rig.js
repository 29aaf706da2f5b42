// What the measures share: scratch folders, child processes, timing, and the mail that is sent.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const CONNECTIONS = 8;
export const IN_FLIGHT = 16;
export const BODY = "The quick brown fox jumps over the lazy dog, and then does it again.\n".repeat(30);

const PEERS = { "@codefuturist/email-mcp": "0.2.0", "mcp-mail-server": "1.2.1" };

// Deleted only at the end: a file system that has just freed many files is slow to make new ones.
const scratchRoot = mkdtempSync(join(tmpdir(), "mailroom-bench-"));
const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(2));

export const scratch = () => mkdtempSync(join(scratchRoot, "x"));

export const mail = (n) => ({ to: ["sink@example.test"], subject: `Mail ${n}`, body: BODY });

/** A child that ends before `stop` ends the run, which would otherwise wait for it for ever. */
export function start(command, args, options) {
  const child = spawn(command, args, options);
  children.add(child);
  child.once("exit", (code, signal) => {
    if (children.delete(child)) throw new Error(`${[command, ...args].join(" ")} ended (${signal ?? code}).`);
  });
  const megabytes = (name) =>
    Number(readFileSync(`/proc/${child.pid}/status`, "utf8").match(new RegExp(`${name}:\\s+(\\d+)`))[1]) / 1024;
  return {
    child,
    memory: () => megabytes("VmRSS"),
    peakMemory: () => megabytes("VmHWM"),
    cpuSeconds() {
      const fields = readFileSync(`/proc/${child.pid}/stat`, "utf8").split(") ")[1].split(" ");
      return (Number(fields[11]) + Number(fields[12])) / 100;
    },
    async stop() {
      children.delete(child);
      child.kill();
      const insist = setTimeout(() => child.kill("SIGKILL"), 3000);
      await once(child, "exit");
      clearTimeout(insist);
    },
  };
}

let peerFolder;

/** The path of a peer's program. */
export function peer(name, file) {
  if (!peerFolder) {
    peerFolder = join(scratchRoot, "peers");
    mkdirSync(peerFolder);
    writeFileSync(join(peerFolder, "package.json"), JSON.stringify({ dependencies: PEERS }));
    const stdio = ["ignore", "ignore", "inherit"];
    execFileSync("npm", ["install", "--ignore-scripts", "--silent"], { cwd: peerFolder, stdio });
  }
  return join(peerFolder, "node_modules", name, file);
}

export async function inParallel(count, width, job) {
  let next = 0;
  const work = async () => {
    while (next < count) await job(next++);
  };
  await Promise.all(Array.from({ length: width }, work));
}

export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export function percentile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

/** Takes `rounds` samples of each kind in turn, so that a slow minute of the machine falls on all alike. */
export async function inTurns(rounds, kinds) {
  const samples = Object.fromEntries(Object.keys(kinds).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, sample] of Object.entries(kinds)) samples[name].push(await sample(round));
  }
  return samples;
}
