// MCP over stdin and stdout.

import { PassThrough } from "node:stream";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import type { JSONRPCMessage } from "@modelcontextprotocol/sdk/types.js";
import { MEGABYTE } from "../core/bytes.js";
import { messageOf } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import { errorResult, requestTooLarge } from "./catalogue.js";
import { createMcpServer } from "./server.js";
import { openTools } from "./toolsets.js";

const EDGE_BYTES = 512;

/** The calls that share a commit are answered in one write, which wakes the client once. */
class BurstingTransport extends StdioServerTransport {
  override send(message: JSONRPCMessage): Promise<void> {
    process.stdout.cork();
    process.nextTick(() => process.stdout.uncork());
    return super.send(message);
  }
}

/** `gone` resolves when the client has closed its end or died. */
export async function serveStdio(runtime: Runtime, agentId: string) {
  const { settings } = runtime.config;
  const limit = settings.max_request_mb * MEGABYTE;
  const client = createMcpServer(runtime, await openTools(runtime), "stdio", { agentId });
  await client.session.caller.identify();
  const lines = new PassThrough({ objectMode: true });
  const transport = new BurstingTransport(lines, process.stdout.setMaxListeners(0), { maxBufferSize: limit + 1 });
  // The error may quote the line, which may hold anything.
  client.server.onerror = (error) =>
    runtime.log.debug({}, `A message from the client was not understood: ${messageOf(error).slice(0, 200)}`);
  await client.server.connect(transport);

  const refuse = (head: string, tail: string) => {
    // Clients put the id first or last, and the rest of the line has not been kept.
    const id = (tail.match(/"id"\s*:\s*(\d+|"[^"\\]*")\s*(,\s*"\w+"\s*:\s*"[^"]*"\s*)*\}\s*$/) ??
      head.match(/^[^{]*\{[^{]*"id"\s*:\s*(\d+|"[^"\\]*")/))?.[1];
    if (id) void transport.send({ jsonrpc: "2.0", id: JSON.parse(id), result: errorResult(requestTooLarge(settings)) });
  };
  const gone = new Promise<void>((resolve) => {
    process.stdin.on(
      "data",
      lineSplitter(limit, (line) => lines.write(line), refuse),
    );
    process.stdin.on("end", resolve).on("error", () => resolve());
    process.stdout.on("error", () => resolve());
  });
  return { ...client, gone };
}

/** The SDK's own reader copies its whole buffer for each chunk, and hangs up on a line past the limit. */
function lineSplitter(limit: number, onLine: (line: Buffer) => void, onTooLong: (head: string, tail: string) => void) {
  let pieces: Buffer[] = [];
  let size = 0;
  let head: string | undefined;
  return (chunk: Buffer) => {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf("\n", start);
      const end = newline === -1 ? chunk.length : newline + 1;
      pieces.push(chunk.subarray(start, end));
      size += end - start;
      start = end;
      if (size > limit) {
        head ??= Buffer.concat(pieces, EDGE_BYTES).toString();
        pieces = [Buffer.concat(pieces.slice(-2)).subarray(-EDGE_BYTES)];
      }
      if (newline === -1) return;
      if (head === undefined) onLine(Buffer.concat(pieces));
      else onTooLong(head, Buffer.concat(pieces).toString());
      [pieces, size, head] = [[], 0, undefined];
    }
  };
}
