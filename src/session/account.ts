// Who mail comes from, how it leaves, what policy allows, and how the queue is doing.
import * as z from "zod";
import { localAddress } from "../agents/addresses.js";
import type { Identity } from "../agents/identity.js";
import { describeQuota } from "../agents/quota.js";
import { reputationOf } from "../agents/reputation.js";
import { defaultSender } from "../config/config.js";
import { isoTime } from "../core/clock.js";
import { OWNER } from "../core/mail.js";
import { attachmentRoots } from "../outbox/attachments.js";
import { CAPTURE_NOTE, currentPause, describePause } from "../outbox/entries.js";
import { countEntries, oldestPendingAt } from "../store/entries.js";
import { countUnread } from "../store/mailboxes.js";
import type { Services } from "./client.js";

const list = z.array(z.string());
const period = z.object({ used: z.int(), limit: z.int(), remaining: z.int(), resets_at: z.string() });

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
  agent_id: z.string(),
  quota: z
    .object({ tier: z.string(), external: z.boolean(), hourly: period, daily: period })
    .nullable()
    .describe("Null: this account has none"),
  reputation: z.number().nullable().describe("From 0 to 1; null for the owner"),
  frozen_reason: z.string().nullable(),
  totals: z.object({ sent: z.int(), received: z.int(), bounced: z.int(), complaints: z.int() }),
  unread_count: z.int(),
  receiving: z.array(z.object({ source: z.string(), status: z.enum(["ready", "failing"]), detail: z.string() })),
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

/** `scope` is whose queue is counted; unset for everyone's. */
export async function describeAccount(
  services: Services,
  identity: Identity,
  scope: string | undefined,
): Promise<Account> {
  const { config, store, clock } = services;
  const { settings, relay } = config;
  const { agent, agentId, rules } = identity;
  const { max_message_mb, max_recipients } = settings;
  const address =
    agentId === OWNER ? (defaultSender(config, config.route)?.address ?? null) : localAddress(config, agentId);
  // The narrowest guards are shown. The home's hold as well.
  const policy = {
    read_only: identity.readOnly,
    allow_recipients: rules.findLast(({ allow }) => allow)?.allow ?? settings.allow_recipients,
    allow_from: agentId === OWNER ? settings.allow_from : [localAddress(config, agentId)],
    approval: rules.findLast(({ approval }) => approval && approval !== "none")?.approval ?? settings.approval,
  };
  const pause = await currentPause(services);
  const { pending, held, sending, failed, uncertain } = await countEntries(
    store.db,
    ["pending", "held", "sending", "failed", "uncertain"],
    scope,
  );
  const oldest = await oldestPendingAt(store.db, scope);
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
    policy: { ...policy, attachment_roots: attachmentRoots(config), max_message_mb, max_recipients },
    agent_id: agentId,
    quota: await describeQuota(store.db, settings, agent, clock.now()),
    reputation: reputationOf(agent),
    frozen_reason: agent.frozen_reason,
    totals: {
      sent: agent.total_sent,
      received: agent.total_received,
      bounced: agent.total_bounced,
      complaints: agent.total_complaints,
    },
    unread_count: await countUnread(store.db, agentId),
    receiving: await services.sources.health(),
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
