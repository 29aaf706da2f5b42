// Adapts the catalogue to MCP revision 2026-07-28, which has no sessions: each request gets a server of its own.
import { createMcpHandler, ProtocolError, Server, type ServerEventBus } from "@modelcontextprotocol/server";
import * as z from "zod";
import type { Credential } from "../agents/identity.js";
import type { Runtime } from "../mailroom.js";
import { answersFor, failingAs, rpcErrorOf, SERVER_INFO, SERVER_OPTIONS } from "./answers.js";
import { createCalls } from "./calls.js";
import { createSubscriptions } from "./resources.js";
import type { Tool } from "./tool.js";

export { isLegacyRequest } from "@modelcontextprotocol/server";

const answer = failingAs(ProtocolError);

const listenRequest = z.object({
  id: z.union([z.string(), z.number()]),
  method: z.literal("subscriptions/listen"),
  params: z.object({ notifications: z.object({ resourceSubscriptions: z.array(z.string()) }) }),
});

export type StatelessClient = ReturnType<typeof createStatelessClient>;

/** Stands for all the clients that have one credential, so that a flush can report what was enqueued before it. */
export function createStatelessClient(runtime: Runtime, tools: Tool[], credential: Credential) {
  const session = runtime.connect({ ...credential, door: "http", name: () => "an MCP client of revision 2026-07-28" });
  const answers = answersFor(tools, () => session);
  const calls = createCalls(tools);

  function createServer(): Server {
    const server = new Server(SERVER_INFO, SERVER_OPTIONS);
    server.setRequestHandler("tools/list", () => answer(answers.tools()));
    server.setRequestHandler("prompts/list", answers.prompts);
    server.setRequestHandler("prompts/get", ({ params }) => answer(answers.prompt(params)));
    server.setRequestHandler("resources/list", answers.resources);
    server.setRequestHandler("resources/templates/list", answers.resourceTemplates);
    server.setRequestHandler("resources/read", ({ params }) => answer(answers.resource(params)));
    server.setRequestHandler("tools/call", ({ params }, { mcpReq: { signal, notify, _meta } }) =>
      calls.run(params, { session, signal, notify, progressToken: _meta?.progressToken }),
    );
    return server;
  }
  const handler = createMcpHandler(createServer, { legacy: "reject" });

  /** Each stream has its own bus, since `mailroom://inbox` is another resource for each agent. */
  async function listen(
    request: Request,
    parsedBody: unknown,
    { id, params }: z.output<typeof listenRequest>,
    onOpen: (end: () => void) => () => void,
  ): Promise<Response> {
    let listener: Parameters<ServerEventBus["subscribe"]>[0] | undefined;
    const subscriptions = createSubscriptions(session, (uri) => bus.publish({ kind: "resource_updated", uri }));
    const bus: ServerEventBus = {
      publish: (event) => listener?.(event),
      subscribe(given) {
        listener = given;
        const onEnd = onOpen(() => void stream.close());
        return () => {
          subscriptions.close();
          onEnd();
        };
      },
    };
    const stream = createMcpHandler(createServer, { legacy: "reject", bus });
    try {
      for (const uri of new Set(params.notifications.resourceSubscriptions)) await subscriptions.subscribe(uri);
      return await stream.fetch(request, { parsedBody });
    } catch (thrown) {
      return Response.json({ jsonrpc: "2.0", id, error: rpcErrorOf(thrown) });
    } finally {
      if (!listener) subscriptions.close();
    }
  }

  return {
    /** `onStream` is told of a stream of updates and how to end it, and gives what to call when it has ended. */
    handle(request: Request, parsedBody: unknown, onStream: (end: () => void) => () => void): Promise<Response> {
      const wanted = listenRequest.safeParse(parsedBody).data;
      return wanted ? listen(request, parsedBody, wanted, onStream) : handler.fetch(request, { parsedBody });
    },
    isBusy: calls.isBusy,
    finishCalls: calls.finish,
    close: handler.close,
  };
}
