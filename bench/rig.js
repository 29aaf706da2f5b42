// What the measures share: scratch folders, the sink, the peers, and MCP servers as child processes.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const CLI = fileURLToPath(new URL("../dist/cli.js", import.meta.url));
export const CONNECTIONS = 8;
export const IN_FLIGHT = 16;
export const BODY = "The quick brown fox jumps over the lazy dog, and then does it again.\n".repeat(30);

const PEERS = { "@codefuturist/email-mcp": "0.2.0", "mcp-mail-server": "1.2.1" };

const scratchRoot = mkdtempSync(join(tmpdir(), "mailroom-bench-"));
const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 5 });
});

export const scratch = () => mkdtempSync(join(scratchRoot, "x"));

function start(command, args, options) {
  const child = spawn(command, args, options);
  children.add(child);
  child.once("exit", () => children.delete(child));
  return child;
}

/** The path of a peer's program. They are installed once, outside the project. */
export function peer(name, file) {
  const folder = join(tmpdir(), "mailroom-bench-peers");
  if (!existsSync(join(folder, "node_modules", name, file))) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, "package.json"), JSON.stringify({ dependencies: PEERS }));
    execFileSync("npm", ["install", "--ignore-scripts", "--silent"], {
      cwd: folder,
      stdio: ["ignore", "ignore", "inherit"],
    });
  }
  return join(folder, "node_modules", name, file);
}

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

/** Postfix's smtp-sink. `received(n)` resolves when it has counted n mails. */
export async function startSink() {
  const probe = createServer();
  const port = await listening(probe);
  await new Promise((resolve) => probe.close(resolve));
  const asUser = process.getuid() === 0 ? ["-u", "nobody"] : [];
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = start("smtp-sink", [...asUser, "-c", "-t", "600", `127.0.0.1:${port}`, "256"], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  let count = 0;
  child.stdout.on("data", (text) => {
    count = Number([...String(text).matchAll(/mesg=(\d+)\r/g)].at(-1)?.[1] ?? count);
  });
  await once(child, "spawn").catch(() =>
    Promise.reject(new Error("The benchmark needs smtp-sink, from the postfix package.")),
  );
  await sleep(200);
  return {
    port,
    async received(wanted) {
      while (count < wanted) await once(child.stdout, "data");
    },
    stop: () => child.kill(),
  };
}

/** Holds back what the server says, so that each round trip takes this much longer. */
export async function startDelay(port, delayMs) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    client.on("error", () => {}).pipe(upstream);
    upstream.on("error", () => {}).on("data", (chunk) => setTimeout(() => client.write(chunk), delayMs));
    upstream.on("close", () => setTimeout(() => client.end(), delayMs));
  });
  return { port: await listening(server.unref()) };
}

/** A bare JSON-RPC client. The SDK's would spend more of the two cores than some of the servers do. */
export async function startServer(args, env) {
  const child = start(process.execPath, args, {
    env: { PATH: process.env.PATH, HOME: scratch(), ...env },
    stdio: ["pipe", "pipe", "ignore"],
  });
  const answers = new Map();
  createInterface({ input: child.stdout }).on("line", (line) => {
    const message = line.startsWith("{") ? JSON.parse(line) : {};
    answers.get(message.id)?.(message);
  });
  let lastId = 0;
  const send = (message) => child.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
  const request = async (method, params) => {
    const id = ++lastId;
    send({ id, method, params });
    const { result, error } = await new Promise((resolve) => answers.set(id, resolve));
    answers.delete(id);
    if (error || result.isError) throw new Error(JSON.stringify(error ?? result.content));
    return result;
  };
  await request("initialize", {
    protocolVersion: "2025-06-18",
    capabilities: {},
    clientInfo: { name: "bench", version: "1" },
  });
  send({ method: "notifications/initialized" });
  await request("tools/list", {});
  return {
    ...gaugesOf(child),
    call: async (name, args = {}) => (await request("tools/call", { name, arguments: args })).structuredContent,
    async stop() {
      child.kill();
      await once(child, "exit");
    },
  };
}

export function gaugesOf({ pid }) {
  const megabytes = (name) =>
    Number(readFileSync(`/proc/${pid}/status`, "utf8").match(new RegExp(`${name}:\\s+(\\d+)`))[1]) / 1024;
  const cpuSeconds = () => {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
    return (Number(fields[11]) + Number(fields[12])) / 100;
  };
  return { memory: () => megabytes("VmRSS"), peakMemory: () => megabytes("VmHWM"), cpuSeconds };
}

export function mailroomVariables(home, port) {
  const transport = port
    ? { MAILROOM_SMTP_URL: `smtp://127.0.0.1:${port}`, MAILROOM_SMTP_CONNECTIONS: String(CONNECTIONS) }
    : {};
  return { MAILROOM_HOME: home, MAILROOM_FROM: "bench@example.test", ...transport };
}

export const startMailroom = (home, port, more = {}) =>
  startServer([...(process.env.BENCH_NODE_FLAGS?.split(" ") ?? []), CLI, "stdio"], {
    ...mailroomVariables(home, port),
    ...more,
  });

export async function inParallel(count, width, job) {
  let next = 0;
  await Promise.all(
    Array.from({ length: width }, async () => {
      while (next < count) await job(next++);
    }),
  );
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function percentile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}
