// Adapts the catalogue to the MCP SDK, for one client.
import { setMaxListeners } from "node:events";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import * as mcp from "@modelcontextprotocol/sdk/types.js";
import type { Credential } from "../agents/identity.js";
import { SECOND } from "../core/clock.js";
import { toMailroomError } from "../core/errors.js";
import { version } from "../core/package.js";
import type { Runtime } from "../mailroom.js";
import { INSTRUCTIONS, runTool, toolsFor } from "./catalogue.js";
import { getPrompt, PROMPTS } from "./prompts.js";
import { createSubscriptions, RESOURCE_TEMPLATES, RESOURCES, readResource } from "./resources.js";
import type { Call, Tool } from "./tool.js";

// Most clients give up on a call after 60 seconds. Unanswered mail stays held.
const QUESTION_MS = 50 * SECOND;

const RESOURCE_NOT_FOUND = -32002;

export type McpClient = ReturnType<typeof createMcpServer>;

/** The SDK's McpServer lost because it words argument errors itself, and refuses what readInput understands. */
export function createMcpServer(runtime: Runtime, tools: Tool[], door: "stdio" | "http", credential: Credential) {
  const { settings } = runtime.config;
  const server = new Server(
    { name: "mailroom", title: "Mailroom", version },
    { capabilities: { tools: {}, resources: { subscribe: true }, prompts: {} }, instructions: INSTRUCTIONS },
  );
  const clientName = () => `the MCP client ${JSON.stringify(server.getClientVersion()?.name.slice(0, 80) ?? "")}`;
  const session = runtime.connect({ ...credential, door, name: clientName });
  const running = new Set<Promise<unknown>>();
  const leaving = new AbortController();
  setMaxListeners(0, leaving.signal);

  const subscriptions = createSubscriptions(session, (uri) => void server.sendResourceUpdated({ uri }).catch(() => {}));
  server.onclose = subscriptions.close;

  server.setRequestHandler(mcp.ListToolsRequestSchema, () =>
    answer(async () => ({ tools: await toolsFor(tools, session) })),
  );
  server.setRequestHandler(mcp.ListPromptsRequestSchema, () => ({
    prompts: PROMPTS.map(({ text, ...prompt }) => prompt),
  }));
  server.setRequestHandler(mcp.GetPromptRequestSchema, ({ params }) =>
    answer(async () => getPrompt(params.name, params.arguments)),
  );
  server.setRequestHandler(mcp.ListResourcesRequestSchema, () => ({ resources: RESOURCES }));
  server.setRequestHandler(mcp.ListResourceTemplatesRequestSchema, () => ({ resourceTemplates: RESOURCE_TEMPLATES }));
  server.setRequestHandler(mcp.ReadResourceRequestSchema, ({ params }) =>
    answer(async () => ({ contents: [await readResource(session, params.uri)] }), RESOURCE_NOT_FOUND),
  );
  server.setRequestHandler(mcp.SubscribeRequestSchema, ({ params }) =>
    answer(() => subscriptions.subscribe(params.uri).then(() => ({})), RESOURCE_NOT_FOUND),
  );
  server.setRequestHandler(mcp.UnsubscribeRequestSchema, ({ params }) => {
    subscriptions.unsubscribe(params.uri);
    return {};
  });

  server.setRequestHandler(mcp.CallToolRequestSchema, ({ params }, extra) => {
    const progressToken = params._meta?.progressToken;
    const waits = new AbortController();
    const endWaits = () => waits.abort();
    for (const cause of [extra.signal, leaving.signal]) cause.addEventListener("abort", endWaits);
    if (leaving.signal.aborted) endWaits();
    const call: Omit<Call, "attach"> = { session, signal: waits.signal };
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
    const result = runTool(tools, params.name, params.arguments, call).finally(() => {
      running.delete(result);
      leaving.signal.removeEventListener("abort", endWaits);
    });
    running.add(result);
    return result;
  });

  async function askPerson(message: string, relatedRequestId: mcp.RequestId, signal: AbortSignal) {
    const approve = { type: "boolean" as const, title: "Send this mail", default: false };
    const requestedSchema = { type: "object" as const, properties: { approve }, required: ["approve"] };
    const reply = await server
      .elicitInput({ mode: "form", message, requestedSchema }, { relatedRequestId, signal, timeout: QUESTION_MS })
      .catch(() => undefined);
    const approved = reply?.action === "accept" ? reply.content?.approve : undefined;
    const verdict = approved === true ? "yes" : approved === false || reply?.action === "decline" ? "no" : "none";
    return { person: `the person at ${clientName()}`, answer: verdict } as const;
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

/** Outside a tool, a failure is a JSON-RPC error. Its data is the same as a tool's. */
function answer<Result>(work: () => Promise<Result>, notFound: number = mcp.ErrorCode.InvalidParams): Promise<Result> {
  return work().catch((thrown) => {
    const error = toMailroomError(thrown).toJSON();
    throw new mcp.McpError(error.code === "not_found" ? notFound : mcp.ErrorCode.InvalidRequest, error.message, {
      error,
    });
  });
}
