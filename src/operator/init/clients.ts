// The configuration that makes an MCP client start Mailroom, and where each client keeps it.
import { homedir } from "node:os";
import { join } from "node:path";
import fs from "fs-extra";
import type { Home } from "../../config/home.js";
import { createFile, replaceFile } from "../../core/durable.js";
import { MailroomError, messageOf } from "../../core/errors.js";
import { canonicalJson, isObject } from "../../core/json.js";
import { packageRoot } from "../../core/package.js";
import { edited, readJsonFile } from "../json-file.js";

function appFolder(): string {
  if (process.platform === "darwin") return join(homedir(), "Library", "Application Support");
  if (process.platform === "win32") return process.env.APPDATA || join(homedir(), "AppData", "Roaming");
  return process.env.XDG_CONFIG_HOME || join(homedir(), ".config");
}

export const CLIENTS = {
  "claude-desktop": {
    label: "Claude Desktop",
    key: "mcpServers",
    file: () => join(appFolder(), "Claude", "claude_desktop_config.json"),
  },
  "claude-code": {
    label: "Claude Code",
    key: "mcpServers",
    file: () => join(process.env.CLAUDE_CONFIG_DIR || homedir(), ".claude.json"),
  },
  cursor: { label: "Cursor", key: "mcpServers", file: () => join(homedir(), ".cursor", "mcp.json") },
  vscode: { label: "VS Code", key: "servers", file: () => join(appFolder(), "Code", "User", "mcp.json") },
};

export type ClientName = keyof typeof CLIENTS;

/** Full paths, since a desktop client has neither the shell's PATH nor its variables. It holds no secret. */
function serverEntry(client: ClientName, home: Home) {
  return {
    ...(client === "vscode" || client === "claude-code" ? { type: "stdio" } : {}),
    command: process.execPath,
    args: [join(packageRoot, "dist", "cli.js"), "stdio", "--home", home.root],
  };
}

export function clientConfiguration(client: ClientName, home: Home) {
  return { [CLIENTS[client].key]: { mailroom: serverEntry(client, home) } };
}

/** Gives the copy of the file as it was; undefined when there was none, or nothing to change. */
export async function mergeIntoClient(client: ClientName, home: Home, path: string): Promise<string | undefined> {
  const { key } = CLIENTS[client];
  const refuse = (why: string) => new MailroomError("invalid_argument", `${path} was left as it is. ${why}`);
  const file = await readJsonFile(path).catch((error) => Promise.reject(refuse(messageOf(error))));
  const servers = file.json[key] === undefined ? {} : file.json[key];
  if (!isObject(servers)) throw refuse(`Its "${key}" is not an object.`);

  // An earlier entry's variables and agent may be guards, so they stay.
  const earlier = isObject(servers.mailroom) && servers.mailroom.command ? servers.mailroom : {};
  const args: unknown[] = Array.isArray(earlier.args) ? earlier.args : [];
  const kept = args.filter(
    (arg, index) => /^--(agent(=|$)|osa-env$)/.test(String(arg)) || args[index - 1] === "--agent",
  );
  const fresh = serverEntry(client, home);
  const entry = { ...earlier, ...fresh, args: [...fresh.args, ...kept] };
  if (canonicalJson(entry) === canonicalJson(servers.mailroom)) return undefined;

  const mode = file.text === undefined ? 0o600 : (await fs.stat(file.path)).mode & 0o777;
  let copy: string | undefined;
  for (let number = 1; file.text !== undefined && !copy; number++) {
    const name = `${file.path}.before-mailroom${number > 1 ? `-${number}` : ""}`;
    if (await createFile(name, await fs.readFile(file.path), { mode })) copy = name;
  }
  await replaceFile(file.path, edited(file, [[[key, "mailroom"], entry]]), { mode });
  return copy;
}
