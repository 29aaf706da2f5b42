// Agents with keys, and plain requests as one of them.
import { run } from "../support/processes.js";

export async function addAgent(home, id, ...flags) {
  return (await run(home, ["agent", "add", id, "--json", ...flags])).json();
}

/** The server as `overHttp` and `ask` take it, with this key or none. */
export const withKey = ({ url }, key) => ({ url, headers: key ? { "X-API-Key": key } : {} });

export async function ask(server, method, path, body = undefined, headers = {}) {
  const response = await fetch(new URL(path, server.url), {
    method,
    redirect: "manual",
    headers: {
      "content-type": "application/json",
      accept: "application/json, text/event-stream",
      ...server.headers,
      ...headers,
    },
    body: typeof body === "object" ? JSON.stringify(body) : body,
  });
  const text = await response.text();
  const isJson = text !== "" && response.headers.get("content-type")?.includes("json");
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

export const INITIALIZE = {
  jsonrpc: "2.0",
  id: 1,
  method: "initialize",
  params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo: { name: "raw", version: "1" } },
};

export const begin = async (server) => (await ask(server, "POST", "/mcp", INITIALIZE)).headers.get("mcp-session-id");

export const ping = async (server, id) =>
  (await ask(server, "POST", "/mcp", { jsonrpc: "2.0", id: 2, method: "ping" }, { "mcp-session-id": id })).status;
