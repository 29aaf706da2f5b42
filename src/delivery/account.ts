// Who mail comes from, how it leaves, what policy allows, and how the queue is doing.
import * as z from "zod";
import { defaultSender } from "../config/config.js";
import { isoTime } from "../core/clock.js";
import { attachmentRoots } from "../outbox/attachments.js";
import { CAPTURE_NOTE, currentPause, describePause } from "../outbox/entries.js";
import type { Outbox } from "../outbox/outbox.js";
import { countEntries, oldestPendingAt } from "../store/entries.js";

const list = z.array(z.string());

export const accountSchema = z.object({
  address: z.string().nullable(),
  transport: z.object({
    type: z.enum(["smtp", "resend", "capture"]),
    server: z.string().nullable(),
    status: z.enum(["ready", "paused"]),
    reason: z.string().nullable(),
    retry_at: z.string().nullable(),
    dispatch: z.enum(["auto", "manual"]),
  }),
  policy: z.object({
    read_only: z.boolean(),
    allow_recipients: list,
    allow_from: list,
    approval: z.string(),
    attachment_roots: list,
    max_message_mb: z.number(),
    max_recipients: z.int(),
  }),
  quota: z.looseObject({}).nullable().describe("Null: this account has none"),
  reputation: z.number().nullable(),
  queue: z.object({
    pending: z.int(),
    held: z.int(),
    sending: z.int(),
    failed: z.int(),
    uncertain: z.int(),
    oldest_pending_at: z.string().nullable(),
  }),
  warnings: list,
});

export type Account = z.output<typeof accountSchema>;

export async function describeAccount(outbox: Outbox): Promise<Account> {
  const { config, store } = outbox;
  const { settings, relay } = config;
  const { read_only, allow_recipients, allow_from, approval, max_message_mb, max_recipients } = settings;
  const address = defaultSender(config, config.route)?.address ?? null;
  const pause = await currentPause(outbox);
  const { pending, held, sending, failed, uncertain } = await countEntries(store.db, [
    "pending",
    "held",
    "sending",
    "failed",
    "uncertain",
  ]);
  const oldest = await oldestPendingAt(store.db);
  const warnings = [...config.warnings];
  if (!relay) warnings.push(CAPTURE_NOTE);
  if (!address) warnings.push("MAILROOM_FROM is not set, so every entry must give from.");
  if (pause) warnings.push(describePause(pause));
  return {
    address,
    transport: {
      type: relay?.kind ?? "capture",
      server: relay?.label ?? null,
      status: pause ? "paused" : "ready",
      reason: pause?.reason ?? null,
      retry_at: pause ? isoTime(pause.paused_until) : null,
      dispatch: settings.dispatch,
    },
    policy: {
      read_only,
      allow_recipients,
      allow_from,
      approval,
      attachment_roots: attachmentRoots(config),
      max_message_mb,
      max_recipients,
    },
    quota: null,
    reputation: null,
    queue: {
      pending,
      held,
      sending,
      failed,
      uncertain,
      oldest_pending_at: oldest === undefined ? null : isoTime(oldest),
    },
    warnings,
  };
}
