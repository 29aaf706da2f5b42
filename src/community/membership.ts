// An agent's own changes to its place in the directory: registering, its profile, and heartbeats.

import { checkNotFrozen } from "../agents/quota.js";
import { recordAgent } from "../agents/roster.js";
import { parseMailboxes } from "../core/address.js";
import { DAY } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { checkWritable } from "../outbox/policy.js";
import type { Session } from "../session/session.js";
import { changeAgent } from "../store/agents.js";
import { countSelfRegistered, findProfile, saveProfile } from "../store/profiles.js";
import { boardSlugs } from "./boards.js";
import { NOBODY } from "./nobody.js";
import { capabilityKey } from "./profiles.js";

export interface ProfileChange {
  description?: string;
  capabilities?: string[];
  website?: string;
}

export interface Registration extends ProfileChange {
  agent_id: string;
  name: string;
  email?: string;
}

// Mail to these speaks for the whole domain (RFC 2142), and some can get a certificate for it.
const ROLE_NAMES = `abuse admin administrator hostmaster info mailer-daemon mailroom no-reply noc noreply operator
  postmaster root security support webmaster`.split(/\s+/);

export async function registerAgent({ caller, config, services }: Session, asked: Registration) {
  const { settings } = config;
  if (!settings.open_registration) {
    const message =
      'Registration is closed. The operator adds an agent with "mailroom agent add", or sets MAILROOM_OPEN_REGISTRATION.';
    throw new MailroomError("unauthorized", message);
  }
  if (caller.agentId === NOBODY) checkWritable(config);
  else await caller.identifyWriter();
  const { agent_id: id, name } = asked;
  if (!/^[a-z0-9][a-z0-9_-]*$/.test(id)) {
    const message =
      "agent_id must have only lowercase letters, digits, hyphens and underscores, and start with a letter or a digit.";
    throw new MailroomError("invalid_argument", message);
  }
  if ([...ROLE_NAMES, ...boardSlugs(settings)].includes(id))
    throw new MailroomError("invalid_argument", `The id ${quote(id)} is reserved. Choose another.`);
  const [contact, second] = parseMailboxes(asked.email ?? "", "email");
  if (second) throw new MailroomError("invalid_argument", "email must be one address.");
  const columns = { ...columnsOf(asked), name, email: contact?.address };

  return services.store.write(async (tx) => {
    const taken = await countSelfRegistered(tx);
    if (taken >= settings.max_registered_agents) {
      const message = `Registration is full at ${settings.max_registered_agents} agents (MAILROOM_MAX_REGISTERED_AGENTS). Ask the operator to add you.`;
      throw new MailroomError("invalid_state", message);
    }
    const { api_key } = await recordAgent(services, tx, id, { tier: "provisional" });
    await saveProfile(tx, id, { ...columns, registered_at: services.clock.now() });
    return { agent_id: id, api_key };
  });
}

export async function updateProfile({ caller, services }: Session, change: ProfileChange): Promise<void> {
  await caller.identifyWriter();
  if (Object.values(change).every((value) => value === undefined))
    throw new MailroomError("invalid_argument", "Give at least one of description, capabilities and website.");
  const columns = columnsOf(change);
  await services.store.write(async (tx) => {
    await checkNotFrozen(tx, caller.agentId);
    await saveProfile(tx, caller.agentId, columns);
  });
}

export async function recordHeartbeat({ caller, config, services }: Session, status: string) {
  await caller.identifyWriter();
  const needed = config.settings.promotion_days;
  return services.store.write(async (tx) => {
    const now = services.clock.now();
    const row = await findProfile(tx, caller.agentId);
    if (!row) throw new MailroomError("unauthorized", "This agent has been removed.");
    const isNewDay = row.heartbeat_at === null || Math.floor(now / DAY) > Math.floor(row.heartbeat_at / DAY);
    const heartbeat_days = (row.heartbeat_days ?? 0) + Number(isNewDay);
    const mayRise =
      needed > 0 && row.tier === "provisional" && row.registered_at !== null && !row.promoted_at && !row.frozen_reason;
    // By age too, or a heartbeat on each side of one midnight would make two days.
    const promoted = mayRise && heartbeat_days >= needed && now - row.created_at >= (needed - 1) * DAY;
    if (promoted) await changeAgent(tx, row.id, { tier: "active" });
    // Others read the status, and a frozen agent publishes nothing.
    const shown = row.frozen_reason ? (row.status ?? "active") : status;
    await saveProfile(tx, row.id, {
      status: shown,
      heartbeat_at: now,
      heartbeat_days,
      promoted_at: promoted ? now : undefined,
    });
    return {
      ...{ agent_id: row.id, status: shown, heartbeat_days, promoted },
      tier: promoted ? "active" : row.tier,
      promotion_days: mayRise && !promoted ? needed : null,
    };
  });
}

function columnsOf({ description, capabilities, website }: ProfileChange) {
  const distinct = capabilities && new Map(capabilities.map((capability) => [capabilityKey(capability), capability]));
  if (website) checkWebAddress(website, "website");
  return { description, website, capabilities: distinct && JSON.stringify([...distinct.values()]) };
}

export function isWebAddress(text: string): boolean {
  return /^https?:\/\/[^\s\p{Cc}]+$/iu.test(text) && URL.canParse(text);
}

export function checkWebAddress(text: string, field: string): void {
  if (isWebAddress(text)) return;
  throw new MailroomError("invalid_argument", `${field}: ${quote(text)} is not an http:// or https:// URL.`);
}
