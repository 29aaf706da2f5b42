// Adapts the catalogue to the MCP SDK, for one client.
import { setMaxListeners } from "node:events";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { CallToolRequestSchema, ListToolsRequestSchema, type RequestId } from "@modelcontextprotocol/sdk/types.js";
import { SECOND } from "../core/clock.js";
import { version } from "../core/package.js";
import type { Runtime } from "../mailroom.js";
import { INSTRUCTIONS, publish, runTool, TOOLS } from "./catalogue.js";
import type { Call } from "./tool.js";

// Most clients give up on a call after 60 seconds. Unanswered mail stays held.
const QUESTION_MS = 50 * SECOND;

export type McpClient = ReturnType<typeof createMcpServer>;

/** The SDK's McpServer lost because it words argument errors itself, and refuses what readInput understands. */
export function createMcpServer(runtime: Runtime, door: "stdio" | "http") {
  const { settings } = runtime.config;
  const server = new Server(
    { name: "mailroom", title: "Mailroom", version },
    { capabilities: { tools: {} }, instructions: INSTRUCTIONS },
  );
  const clientName = () => `the MCP client ${JSON.stringify(server.getClientVersion()?.name.slice(0, 80) ?? "")}`;
  const session = runtime.connect({ door, name: clientName });
  const running = new Set<Promise<unknown>>();
  const leaving = new AbortController();
  setMaxListeners(0, leaving.signal);

  server.setRequestHandler(ListToolsRequestSchema, () => ({
    tools: TOOLS.filter((tool) => tool.annotations.readOnlyHint || !settings.read_only).map(publish),
  }));

  server.setRequestHandler(CallToolRequestSchema, ({ params }, extra) => {
    const progressToken = params._meta?.progressToken;
    const waits = new AbortController();
    const endWaits = () => waits.abort();
    for (const cause of [extra.signal, leaving.signal]) cause.addEventListener("abort", endWaits);
    if (leaving.signal.aborted) endWaits();
    const call: Call = { session, signal: waits.signal };
    if (progressToken !== undefined) {
      call.onProgress = (progress, total) =>
        extra
          .sendNotification({ method: "notifications/progress", params: { progressToken, progress, total } })
          .catch(() => {});
    }
    const mayAsk = settings.approval_elicitation === "all" || settings.approval_elicitation === door;
    if (mayAsk && server.getClientCapabilities()?.elicitation?.form) {
      call.askPerson = (question) => askPerson(question, extra.requestId, waits.signal);
    }
    const result = runTool(params.name, params.arguments, call, runtime.log).finally(() => {
      running.delete(result);
      leaving.signal.removeEventListener("abort", endWaits);
    });
    running.add(result);
    return result;
  });

  async function askPerson(message: string, relatedRequestId: RequestId, signal: AbortSignal) {
    const approve = { type: "boolean" as const, title: "Send this mail", default: false };
    const requestedSchema = { type: "object" as const, properties: { approve }, required: ["approve"] };
    const reply = await server
      .elicitInput({ mode: "form", message, requestedSchema }, { relatedRequestId, signal, timeout: QUESTION_MS })
      .catch(() => undefined);
    const approved = reply?.action === "accept" ? reply.content?.approve : undefined;
    const answer = approved === true ? "yes" : approved === false || reply?.action === "decline" ? "no" : "none";
    return { person: `the person at ${clientName()}`, answer } as const;
  }

  return {
    server,
    session,
    isBusy: () => running.size > 0,
    /** Resolves once the calls under way are answered. Any that still wait after `patienceMs` stop waiting. */
    async finishCalls(patienceMs: number): Promise<void> {
      const timer = setTimeout(() => leaving.abort(), patienceMs);
      do {
        await Promise.all(running);
        await new Promise(setImmediate);
      } while (running.size > 0);
      clearTimeout(timer);
    },
  };
}
