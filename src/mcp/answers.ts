// What the server answers outside tool calls, the same in every revision of MCP.
import { toMailroomError } from "../core/errors.js";
import { version } from "../core/package.js";
import type { Session } from "../session/session.js";
import { INSTRUCTIONS, toolsFor } from "./catalogue.js";
import { getPrompt, PROMPTS } from "./prompts.js";
import { RESOURCE_TEMPLATES, RESOURCES, readResource } from "./resources.js";
import type { Tool } from "./tool.js";

export const SERVER_INFO = { name: "mailroom", title: "Mailroom", version };

export const SERVER_OPTIONS = {
  capabilities: { tools: {}, resources: { subscribe: true }, prompts: {} },
  instructions: INSTRUCTIONS,
};

export function answersFor(tools: Tool[], session: () => Session) {
  return {
    tools: async () => ({ tools: await toolsFor(tools, session()) }),
    prompts: () => ({ prompts: PROMPTS.map(({ text, ...prompt }) => prompt) }),
    prompt: async (asked: { name: string; arguments?: Record<string, string> }) =>
      getPrompt(asked.name, asked.arguments),
    resources: () => ({ resources: RESOURCES }),
    resourceTemplates: () => ({ resourceTemplates: RESOURCE_TEMPLATES }),
    resource: async ({ uri }: { uri: string }) => ({ contents: [await readResource(session(), uri)] }),
  };
}

const INVALID_REQUEST = -32600;
const INVALID_PARAMS = -32602;

/** Outside a tool, a failure is a JSON-RPC error. Its data is the same as a tool's. */
export function rpcErrorOf(thrown: unknown, notFound = INVALID_PARAMS) {
  const error = toMailroomError(thrown).toJSON();
  return { code: error.code === "not_found" ? notFound : INVALID_REQUEST, message: error.message, data: { error } };
}

/** Makes work fail with an SDK's own kind of error. */
export function failingAs(SdkError: new (code: number, message: string, data: unknown) => Error) {
  return <Result>(work: Promise<Result>, notFound?: number): Promise<Result> =>
    work.catch((thrown) => {
      const { code, message, data } = rpcErrorOf(thrown, notFound);
      throw new SdkError(code, message, data);
    });
}
