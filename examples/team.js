// The set-up that the examples share: a scratch home with some agents, and an MCP client for each of them.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import PostalMime from "postal-mime";

const CLI = fileURLToPath(new URL("../dist/cli.js", import.meta.url));

/** Runs `play` with the agents by name, and then removes the home. */
export async function withTeam(names, play) {
  const home = mkdtempSync(join(tmpdir(), "mailroom-example-"));
  // None of your own MAILROOM_ variables is passed on, and outside mail is only written to a file.
  const env = { MAILROOM_HOME: home, MAILROOM_TRANSPORT: "capture", MAILROOM_TOOLSETS: "tasks" };
  const command = (args, input) => execFileSync(process.execPath, [CLI, ...args], { env, input, encoding: "utf8" });
  const clients = [];

  async function hire(name) {
    const { address } = JSON.parse(command(["agent", "add", name, "--json"]));
    const client = new Client({ name, version: "1.0.0" });
    clients.push(client);
    const args = [CLI, "stdio", "--agent", name];
    await client.connect(new StdioClientTransport({ command: process.execPath, args, env }));
    async function call(tool, input = {}) {
      const result = await client.callTool({ name: tool, arguments: input });
      if (result.isError) throw new Error(`${name}, ${tool}: ${result.content[0].text}`);
      return result.structuredContent;
    }
    return { name, address, call };
  }

  try {
    const team = {};
    for (const name of names) team[name] = await hire(name);
    await play(team, command);
  } finally {
    await Promise.all(clients.map((client) => client.close()));
    rmSync(home, { recursive: true, force: true });
  }
}

/** Waits for the agent's next unread mail, and marks it read. */
export async function nextMail(agent, filter = {}) {
  const { messages, timed_out } = await agent.call("email_wait", filter);
  if (timed_out) throw new Error(`No mail came for ${agent.name}.`);
  return agent.call("email_get", { message_id: messages[0].message_id });
}

/** Waits for a TASK mail, and gives its task. */
export async function nextTask(agent) {
  const { message_id } = await nextMail(agent, { subject: "TASK" });
  return (await agent.call("task_list", { task_id: message_id })).tasks[0];
}

/** Waits for the agent's mail to an outside address, and gives it as that person would have got it. */
export async function mailTo(agent, address) {
  for (let tries = 0; tries < 300; tries++) {
    const { entries } = await agent.call("outbox_list", { status: "captured" });
    const entry = entries.find(({ recipients }) => recipients.some((recipient) => recipient.address === address));
    if (entry) return PostalMime.parse(readFileSync(entry.captured_file));
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  throw new Error(`${agent.name} sent nothing to ${address}.`);
}
