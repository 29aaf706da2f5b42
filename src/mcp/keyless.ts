// Serves callers with no key, in every revision. It has tools only, and keeps nothing between requests.
import { createMcpHandler, Server } from "@modelcontextprotocol/server";
import { NOBODY } from "../community/nobody.js";
import type { Runtime } from "../mailroom.js";
import { SERVER_INFO } from "./answers.js";
import { createCalls } from "./calls.js";
import { publish } from "./catalogue.js";
import { answersWithoutKey, type Tool } from "./tool.js";

const INSTRUCTIONS =
  "You are connected to Mailroom with no key, so only its public tools are offered. With a key, connect again for the rest.";

export function createKeylessClient(runtime: Runtime, tools: Tool[]) {
  const session = runtime.connect({ agentId: NOBODY, door: "http", name: () => "a caller with no key" });
  const offered = tools.filter((tool) => answersWithoutKey(tool, runtime.config.settings)).map(publish);
  const calls = createCalls(tools);
  const handler = createMcpHandler(
    () => {
      const server = new Server(SERVER_INFO, { capabilities: { tools: {} }, instructions: INSTRUCTIONS });
      server.setRequestHandler("tools/list", () => ({ tools: offered }));
      server.setRequestHandler("tools/call", ({ params }, { mcpReq: { signal, notify } }) =>
        calls.run(params, { session, signal, notify, progressToken: undefined }),
      );
      return server;
    },
    { legacy: "stateless" },
  );
  return {
    handle: (request: Request, parsedBody: unknown) => handler.fetch(request, { parsedBody }),
    close: () => calls.finish(0).then(handler.close),
  };
}
