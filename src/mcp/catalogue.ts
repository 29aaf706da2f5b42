// The tools that Mailroom offers, as they are published and as they are run.
import * as z from "zod";
import type { Settings } from "../config/schema.js";
import { MailroomError, messageOf, quote, toMailroomError } from "../core/errors.js";
import { readInput } from "../core/input.js";
import { checkDepth, isObject, type JsonObject } from "../core/json.js";
import type { Log } from "../core/log.js";
import { didYouMean } from "../core/nearest.js";
import { shrunk } from "../core/page.js";
import type { Call, Tool } from "./tool.js";
import { outboxCancel, outboxList, outboxRetry } from "./tools/queue.js";
import { accountGet, templateList, threadGet } from "./tools/reading.js";
import { emailEnqueue, emailFlush } from "./tools/sending.js";

export const TOOLS: Tool[] = [
  emailEnqueue,
  emailFlush,
  outboxList,
  outboxCancel,
  outboxRetry,
  threadGet,
  templateList,
  accountGet,
];

export const INSTRUCTIONS = `Mailroom sends email through a durable outbox.
1. email_enqueue saves a mail, and it is sent in the background. Give an idempotency_key, so that repeating a call is safe.
2. Use wait_seconds or email_flush for the outcome. Only the status "sent" means that it left.
3. pending retries by itself: do not enqueue it again. held waits for a person. captured was only written to a file. uncertain may have arrived: ask before outbox_retry.
4. To reply, set in_reply_to to the parent's message_id. thread_get shows the conversation.
5. For many events, use the template "digest" with the context {"+items": event} each time; they go as one mail.`;

export function publish({ name, title, description, input, output, annotations }: Tool) {
  return {
    name,
    title,
    description,
    inputSchema: portableSchema(input, "input"),
    outputSchema: portableSchema(output, "output"),
    annotations: { title, ...annotations },
  };
}

/** Some model APIs reject or strip `$ref`, `anyOf` and `propertyNames`. Outputs stay open, so that fields can be added. */
export function portableSchema(schema: z.ZodObject, io: "input" | "output"): { type: "object" } & JsonObject {
  const simplify = (_key: string, node: unknown): unknown => {
    if (!isObject(node) || isObject(node.type)) return node;
    const { $schema, propertyNames, additionalProperties, anyOf, ...rest } = node;
    if (rest.maximum === Number.MAX_SAFE_INTEGER) delete rest.maximum;
    if (rest.minimum === Number.MIN_SAFE_INTEGER) delete rest.minimum;
    if (isObject(additionalProperties)) rest.additionalProperties = true;
    const [value] = Array.isArray(anyOf) ? anyOf : [];
    return isObject(value) ? { ...(simplify("", value) as JsonObject), type: [value.type, "null"], ...rest } : rest;
  };
  return JSON.parse(JSON.stringify(z.toJSONSchema(schema, { io }), simplify));
}

export type ToolResult = {
  content: { type: "text"; text: string }[];
  structuredContent?: JsonObject;
  isError?: boolean;
};

export async function runTool(name: string, args: unknown, call: Call, log: Log): Promise<ToolResult> {
  const { settings, secrets } = call.session.config;
  try {
    const tool = TOOLS.find((known) => known.name === name);
    if (!tool)
      throw new MailroomError(
        "not_found",
        `There is no tool ${quote(name)}.${didYouMean(
          name,
          TOOLS.map((known) => known.name),
        )}`,
      );
    checkDepth(args, settings.max_json_depth);
    const input = readInput(tool.input, args ?? {}, { maxDepth: settings.max_json_depth });
    const result = shrunk(await tool.handler(input, call), settings.max_result_kb * 1000);
    for (const { thread_id, status } of [result, ...(name === "email_flush" ? (result.entries as JsonObject[]) : [])]) {
      if (typeof thread_id === "string") call.session.noteCall(name, thread_id, String(status ?? "ok"));
    }
    return { content: [{ type: "text", text: JSON.stringify(result) }], structuredContent: result };
  } catch (thrown) {
    const error = toMailroomError(thrown);
    if (error.code === "internal_error") log.error({ tool: name, stack: (thrown as Error)?.stack }, messageOf(thrown));
    return errorResult({ ...error.toJSON(), message: secrets.redact(error.message).slice(0, 4000) });
  }
}

export function errorResult(error: object): ToolResult {
  return { isError: true, content: [{ type: "text", text: JSON.stringify({ error }) }] };
}

export function requestTooLarge({ max_request_mb }: Settings): MailroomError {
  const message = `The request is over the limit of ${max_request_mb} MB (MAILROOM_MAX_REQUEST_MB). Send less, or attach by path.`;
  return new MailroomError("too_large", message);
}
