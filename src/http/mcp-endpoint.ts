// MCP over streamable HTTP. Sessions are kept, because a question to the client's person needs one, and are bounded.

import { randomUUID } from "node:crypto";
import { WebStandardStreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js";
import { isInitializeRequest } from "@modelcontextprotocol/sdk/types.js";
import { MEGABYTE } from "../config/schema.js";
import { milliseconds } from "../core/clock.js";
import { isObject } from "../core/json.js";
import { Alarm } from "../core/waiting.js";
import type { Runtime } from "../mailroom.js";
import { requestTooLarge } from "../mcp/catalogue.js";
import { createMcpServer, type McpClient } from "../mcp/server.js";
import type { Tool } from "../mcp/tool.js";
import type { Visitor } from "./visitors.js";

interface Connection {
  visitor: Visitor;
  client: McpClient;
  transport: WebStandardStreamableHTTPServerTransport;
  usedAt: number;
  /** Open GET streams. A client that holds one is still there, however quiet. */
  listeners: number;
}

export function createMcpEndpoint(runtime: Runtime, tools: Tool[]) {
  const { settings } = runtime.config;
  const idleMs = milliseconds(settings.session_idle_seconds);
  // In the order of their last use.
  const connections = new Map<string, Connection>();
  const sweeper = new Alarm(sweep);

  function drop(id: string): void {
    void connections.get(id)?.client.server.close();
    connections.delete(id);
  }

  function sweep(): void {
    for (const [id, { usedAt, client, listeners }] of connections) {
      if (performance.now() - usedAt >= idleMs && !client.isBusy() && listeners === 0) drop(id);
    }
    if (connections.size > 0) sweeper.ringIn(idleMs / 2);
  }

  function keep(id: string, connection: Connection): void {
    connections.delete(id);
    connection.usedAt = performance.now();
    connections.set(id, connection);
    sweeper.ringIn(idleMs);
    if (connections.size <= settings.max_sessions) return;
    // The agent with the most sessions gives one up, so that no agent can displace the others'.
    const counts = new Map<string, number>();
    const agentOf = ({ visitor }: Connection) => visitor.credential.agentId;
    for (const one of connections.values()) counts.set(agentOf(one), (counts.get(agentOf(one)) ?? 0) + 1);
    const most = [...counts.values()].reduce((a, b) => Math.max(a, b));
    const others = [...connections].slice(0, -1).filter(([, one]) => counts.get(agentOf(one)) === most);
    const idle = others.filter(([, { client }]) => !client.isBusy());
    const [victim] = idle.find(([, { listeners }]) => listeners === 0) ?? idle[0] ?? others[0] ?? [];
    if (victim) drop(victim);
  }

  async function begin(request: Request, visitor: Visitor, parsedBody: unknown): Promise<Response> {
    const client = createMcpServer(runtime, tools, "http", visitor.credential);
    const transport: WebStandardStreamableHTTPServerTransport = new WebStandardStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => keep(id, { visitor, client, transport, usedAt: 0, listeners: 0 }),
      onsessionclosed: (id) => void connections.delete(id),
    });
    await client.server.connect(transport);
    return transport.handleRequest(request, { parsedBody });
  }

  async function handle(request: Request, visitor: Visitor): Promise<Response> {
    let parsedBody: unknown;
    if (request.method === "POST") {
      const text = await readBody(request, settings.max_request_mb * MEGABYTE);
      if (text === undefined) return Response.json({ error: requestTooLarge(settings) }, { status: 413 });
      try {
        parsedBody = JSON.parse(text);
      } catch {
        return rpcError(400, -32700, "The body is not JSON.");
      }
    }
    const id = request.headers.get("mcp-session-id");
    if (id === null) {
      if (isInitializeRequest(parsedBody)) return begin(request, visitor, parsedBody);
      return rpcError(
        400,
        -32000,
        "Send initialize first, and then the Mcp-Session-Id header that it returns.",
        parsedBody,
      );
    }
    const connection = connections.get(id);
    // 404 tells a client to start a new session (MCP, Transports, Session Management). Another's reads the same.
    if (connection?.visitor.id !== visitor.id)
      return rpcError(404, -32001, "The session has ended. Send initialize again.", parsedBody);
    keep(id, connection);
    if (request.method === "GET") {
      connection.listeners++;
      request.signal.addEventListener("abort", () => connection.listeners--);
    }
    const response = await connection.transport.handleRequest(request, { parsedBody });
    if (request.method === "GET" && !response.ok) connection.listeners--;
    return response;
  }

  return {
    handle,
    async close(): Promise<void> {
      await Promise.all([...connections.values()].map(({ client }) => client.finishCalls(0)));
      for (const id of [...connections.keys()]) drop(id);
      sweeper.cancel();
    },
  };
}

/** Undefined when it is over the limit. Some excess is read and dropped, or the client would see a reset and no answer. */
async function readBody(request: Request, limit: number): Promise<string | undefined> {
  const mostRead = limit + 64 * MEGABYTE;
  if (Number(request.headers.get("content-length")) > mostRead) return undefined;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
    size += chunk.length;
    if (size > mostRead) break;
    if (size <= limit) chunks.push(chunk);
  }
  return size > limit ? undefined : Buffer.concat(chunks).toString();
}

function rpcError(status: number, code: number, message: string, body?: unknown): Response {
  return Response.json(
    { jsonrpc: "2.0", error: { code, message }, id: (isObject(body) ? body.id : null) ?? null },
    { status },
  );
}
