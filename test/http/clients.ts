// A real MCP client of either revision, and a server in this process, whose clock a test can move.
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { Client as SessionClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport as SessionTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { onTestFinished } from "vitest";
import { addAgent } from "../../src/agents/roster.js";
import { loadConfig } from "../../src/config/config.js";
import { listen } from "../../src/http/server.js";
import { openRuntime } from "../../src/mailroom.js";
import { FROM, makeHome } from "../support/home.js";
import { withKey } from "./agents.js";

export const REVISIONS = ["2025", "2026-07-28"];

/** `server.headers` is read for each request, so a test may change the key of a client that is connected. */
export async function connect(revision, server, options = {}) {
  const info = { name: "test-client", version: "1" };
  const [client, Transport] =
    revision === "2025"
      ? [new SessionClient(info), SessionTransport]
      : [new Client(info, { versionNegotiation: { mode: { pin: revision } } }), StreamableHTTPClientTransport];
  const withHeaders = (url, init) =>
    fetch(url, { ...init, headers: { ...Object.fromEntries(new Headers(init?.headers)), ...server.headers } });
  await client.connect(new Transport(new URL(server.url), { fetch: withHeaders, ...options }));
  onTestFinished(() => client.close());
  async function call(name, args = {}) {
    const result = await client.callTool({ name, arguments: args });
    if (result.isError) throw new Error(result.content[0].text);
    return result.structuredContent;
  }
  return { client, call };
}

/** The result has the owner's key. */
export async function serveHere(settings = {}, options = {}) {
  const home = makeHome();
  const config = loadConfig({
    home: home.root,
    env: {},
    settings: { from: FROM, port: 0, ...home.ledger, ...settings },
  });
  const runtime = await openRuntime(config, options);
  onTestFinished(() => runtime.close());
  const http = await listen(runtime, "the-owner-key");
  onTestFinished(() => http.close());
  await runtime.start();
  return {
    ...withKey(http, "the-owner-key"),
    home,
    runtime,
    /** The server, with a new agent's key. */
    async agent(id, policy = {}) {
      const { api_key, address } = await addAgent(runtime.services, id, policy);
      return { ...withKey(http, api_key), id, address };
    },
  };
}
