// The settings of agents: how they appear outside, their tiers, and their reputation.
import * as z from "zod";
import { text } from "./fields.js";

const tier = z.strictObject({ hourly: z.int().min(0), daily: z.int().min(0), external: z.boolean() }).partial();
const share = (fallback: number, description: string) =>
  z.number().min(0).max(1).default(fallback).describe(description);

export const AGENT_SETTINGS = {
  agent_sender: z
    .enum(["auto", "own", "shared", "plus"])
    .default("auto")
    .describe(
      "An agent's address in outside mail: its own, the owner's, or `owner+ID@`. `auto` is `shared` while the domain is under `.localhost`, else `own`.",
    ),
  tiers: z
    .record(z.string(), tier)
    .optional()
    .describe('Tiers to add or change, as JSON: `{"bulk": {"hourly": 500, "daily": 5000, "external": true}}`.'),
  owner_tier: text("A tier whose quota holds for the owner too. By default the owner has none."),
  reputation_start: share(0.8, "A new agent's reputation."),
  reputation_delivery: share(0.001, "Gained for each mail that an outside server accepts."),
  reputation_bounce: share(0.05, "Lost for a bounce."),
  reputation_complaint: share(0.1, "Lost for a complaint."),
  reputation_freeze: share(0.5, "Below this, an agent's sending is frozen."),
  trusted_reputation: share(0.9, "The reputation that an `active` agent needs to become `trusted`."),
  trusted_mails: z.int().min(0).default(50).describe("The mails that it must have sent."),
  trusted_days: z.number().min(0).default(14).describe("The days that it must have existed."),
};

export interface Tier {
  hourly: number;
  daily: number;
  /** Whether it may write to outside addresses. */
  external: boolean;
}

const ACTIVE: Tier = { hourly: 20, daily: 100, external: true };

/** What a tier's setting leaves out is as the built-in tier of that name has it, or as `active` has. */
export function tiersOf(settings: { tiers?: Record<string, Partial<Tier>> }): Record<string, Tier> {
  const tiers: Record<string, Tier> = Object.assign(Object.create(null), {
    provisional: { hourly: 5, daily: 20, external: false },
    active: ACTIVE,
    trusted: { hourly: 50, daily: 500, external: true },
  });
  for (const [name, figures] of Object.entries(settings.tiers ?? {}))
    tiers[name] = { ...(tiers[name] ?? ACTIVE), ...figures };
  return tiers;
}
