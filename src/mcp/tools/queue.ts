// The tools that look at the outbox and change what waits there.
import * as z from "zod";
import { STATUSES } from "../../core/mail.js";
import { entrySchema } from "../../outbox/entries.js";
import { defineTool, READS, SENDS } from "../tool.js";

const byId = z.object({ id: z.string().describe("The entry's id") });

export const outboxList = defineTool({
  name: "outbox_list",
  title: "List outgoing mail",
  description:
    "List outgoing entries, finished ones too, newest first. Use it to check whether mail was sent, and why not.",
  input: z.object({
    status: z.enum(STATUSES).optional(),
    ids: z.array(z.string()).max(1000).optional(),
    limit: z.int().min(1).optional().describe("Default 20"),
    cursor: z.string().optional(),
  }),
  output: z.object({ entries: z.array(entrySchema), next_cursor: z.string().nullable() }),
  annotations: READS,
  handler: (args, { session }) => session.list(args),
});

export const outboxCancel = defineTool({
  name: "outbox_cancel",
  title: "Cancel waiting mail",
  description: "Cancel an entry that is pending or held. Mail that has been sent cannot be called back.",
  input: byId,
  output: entrySchema,
  annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: false },
  handler: ({ id }, { session }) => session.cancel(id),
});

export const outboxRetry = defineTool({
  name: "outbox_retry",
  title: "Send an entry again",
  description:
    "Send a failed, partial or uncertain entry again, to those not known to have it. " +
    "Uncertain mail may have arrived, so retrying it risks a duplicate.",
  input: byId,
  output: entrySchema,
  annotations: SENDS,
  handler: ({ id }, { session }) => session.retry(id),
});
