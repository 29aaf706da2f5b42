// MCP servers as child processes. The SDK's client would use more of the machine than some of the servers do.
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { CONNECTIONS, scratch, start } from "./rig.js";

export const CLI = fileURLToPath(new URL("../dist/cli.js", import.meta.url));

export const HELLO = { protocolVersion: "2025-06-18", capabilities: {}, clientInfo: { name: "bench", version: "1" } };

/** For agents that must not run into a quota. */
export const TIERS = { bulk: { hourly: 1e6, daily: 1e6, external: true } };

export function resultOf({ result, error }) {
  if (error || result.isError) throw new Error(JSON.stringify(error ?? result.content));
  return result;
}

/** Resolves once the server has answered tools/list over stdio. */
export async function startServer(args, env) {
  const server = start(process.execPath, args, {
    env: { PATH: process.env.PATH, HOME: scratch(), ...env },
    stdio: ["pipe", "pipe", "ignore"],
  });
  const { stdin, stdout } = server.child;
  const answers = new Map();
  createInterface({ input: stdout }).on("line", (line) => {
    const message = line.startsWith("{") ? JSON.parse(line) : {};
    answers.get(message.id)?.(message);
  });
  let lastId = 0;
  const send = (message) => stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
  const request = async (method, params) => {
    const id = ++lastId;
    send({ id, method, params });
    const answer = await new Promise((resolve) => answers.set(id, resolve));
    answers.delete(id);
    return resultOf(answer);
  };
  await request("initialize", HELLO);
  send({ method: "notifications/initialized" });
  await request("tools/list", {});
  return {
    ...server,
    call: async (name, args = {}) => (await request("tools/call", { name, arguments: args })).structuredContent,
  };
}

export function mailroomVariables(home, smtpPort) {
  return {
    MAILROOM_HOME: home,
    MAILROOM_FROM: "bench@example.test",
    MAILROOM_SMTP_URL: `smtp://127.0.0.1:${smtpPort}`,
    MAILROOM_SMTP_CONNECTIONS: String(CONNECTIONS),
    MAILROOM_TIERS: JSON.stringify(TIERS),
  };
}

/** BENCH_NODE_FLAGS goes to Mailroom's node, for a profile. */
export function startMailroom(home, smtpPort, more = {}) {
  const flags = process.env.BENCH_NODE_FLAGS?.split(" ") ?? [];
  return startServer([...flags, CLI, "stdio"], { ...mailroomVariables(home, smtpPort), ...more });
}
