// The tools that read threads, templates and the account.
import * as z from "zod";
import { cursorOf, positionOf } from "../../core/page.js";
import { threadSchema } from "../../inbox/threads.js";
import { accountSchema } from "../../session/account.js";
import { defineTool, READS } from "../tool.js";

export const threadGet = defineTool({
  name: "thread_get",
  title: "Read a thread",
  description: "Read a conversation, oldest message first, by its thread_id or the message_id of any mail in it.",
  input: z.object({
    thread_id: z.string().optional(),
    message_id: z.string().optional(),
    cursor: z.string().optional(),
  }),
  output: threadSchema,
  annotations: { ...READS, openWorldHint: true },
  handler: (args, { session }) => session.thread(args),
});

export const templateList = defineTool({
  name: "template_list",
  title: "List templates",
  description: "List the templates for email_enqueue, each with its variables and a sample context.",
  input: z.object({ cursor: z.string().optional() }),
  output: z.object({
    templates: z.array(
      z.object({
        name: z.string(),
        engine: z.string(),
        source: z.string(),
        description: z.string(),
        variables: z.array(z.string()),
        sample_context: z.record(z.string(), z.unknown()).nullable(),
        error: z.string().optional(),
      }),
    ),
    next_cursor: z.string().nullable(),
  }),
  annotations: READS,
  async handler({ cursor }, { session }) {
    const { templates, next } = await session.templates(positionOf(cursor)[0]);
    return { templates, next_cursor: next === undefined ? null : cursorOf(next) };
  },
});

export const accountGet = defineTool({
  name: "account_get",
  title: "Show the account",
  description:
    "Show your address, whether mail really leaves, who may be written to, your quota, and the queue's health. Use it when mail is refused or delayed.",
  input: z.object({}),
  output: accountSchema,
  annotations: READS,
  handler: (_args, { session }) => session.account(),
});
