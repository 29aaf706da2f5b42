// The operator's changes to agents and their keys.

import { randomBytes } from "node:crypto";
import type { Config } from "../config/config.js";
import { tiersOf } from "../config/groups/agents.js";
import type { Settings } from "../config/schema.js";
import { normalPattern } from "../core/address.js";
import { type Clock, isoTime } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { OWNER } from "../core/mail.js";
import { newApiKey } from "../core/secrets.js";
import * as agents from "../store/agents.js";
import { deleteMember, findList } from "../store/lists.js";
import { abandonMail, hurryMails } from "../store/mails.js";
import type { Db } from "../store/schema.js";
import type { Store } from "../store/store.js";
import { localAddress } from "./addresses.js";
import { describeQuota } from "./quota.js";
import { reputationOf, toPoints } from "./reputation.js";

export interface Roster {
  config: Config;
  store: Store;
  clock: Clock;
}

/** Guards of an agent's or a key's own. What is left out stays as it is; null removes it. */
export interface PolicyOptions {
  readOnly?: boolean;
  allow?: string[] | null;
  approval?: Settings["approval"] | null;
}

export interface AgentOptions extends PolicyOptions {
  tier?: string;
}

/** Agents and lists share one set of names, since each is an address. */
export async function claimName(tx: Db, given: string): Promise<string> {
  const id = given.trim().toLowerCase();
  if (!/^[a-z0-9](?:[a-z0-9_-]|\.(?=[a-z0-9])){0,63}$/.test(id)) {
    throw new MailroomError(
      "invalid_argument",
      `${quote(given)} cannot be an id. Use up to 64 letters, digits, "-", "_" and ".".`,
    );
  }
  const agent = await agents.findAgent(tx, id);
  if (!agent && !(await findList(tx, id))) return id;
  const why = agent?.removed_at ? "belonged to an agent that was removed, and mail for it may still come" : "is taken";
  throw new MailroomError("invalid_argument", `The id ${quote(id)} ${why}. Choose another.`);
}

export function addAgent(roster: Roster, given: string, options: AgentOptions = {}) {
  return roster.store.write((tx) => recordAgent(roster, tx, given, options));
}

/** The key is in the result and nowhere else. */
export async function recordAgent({ config, clock }: Roster, tx: Db, given: string, options: AgentOptions) {
  const id = await claimName(tx, given);
  const tier = checkedTier(config, options.tier ?? "active");
  const reputation = toPoints(config.settings.reputation_start);
  await agents.insertAgent(tx, { ...columnsOf(options), id, tier, reputation, created_at: clock.now() });
  return {
    agent_id: id,
    address: localAddress(config, id),
    ...(await issueKey(tx, { agent_id: id, is_main: 1 }, clock.now())),
  };
}

export function updateAgent(roster: Roster, id: string, options: AgentOptions) {
  const tier = options.tier === undefined ? undefined : checkedTier(roster.config, options.tier);
  return change(roster, id, (tx, agent) =>
    agents.changeAgent(tx, agent.id, { ...columnsOf(options), tier: tier ?? agent.tier }),
  );
}

export function freezeAgent(roster: Roster, id: string, reason = "the operator froze it") {
  return change(roster, id, (tx, agent) =>
    agents.changeAgent(tx, agent.id, { frozen_reason: reason.replace(/\.?$/, ".") }),
  );
}

/** A reputation below the line is lifted to it, or the account would be one that should be frozen. */
export function unfreezeAgent(roster: Roster, id: string) {
  return change(roster, id, async (tx, agent) => {
    const reputation = Math.max(agent.reputation ?? 0, toPoints(roster.config.settings.reputation_freeze));
    await agents.changeAgent(tx, agent.id, { frozen_reason: null, reputation });
    const waiting = (await agents.waitingMailOf(tx, agent.id)).filter(({ reason }) =>
      reason?.startsWith(agents.FROZEN_REASON),
    );
    await hurryMails(
      tx,
      waiting.map((mail) => mail.id),
      roster.clock.now(),
    );
  });
}

/** Its keys stop, its waiting mail is cancelled, and its address takes no more. What it sent and got is kept. */
export async function removeAgent({ store, clock, config }: Roster, id: string, actor: string): Promise<void> {
  await store.write(async (tx) => {
    const agent = await requireAgent(tx, id);
    const act = { actor, at: clock.now() };
    await agents.changeAgent(tx, agent.id, { removed_at: act.at, frozen_reason: "the agent was removed." });
    for (const key of await agents.keysOf(tx, agent.id)) await agents.revokeKey(tx, key.id, act.at);
    for (const mail of await agents.waitingMailOf(tx, agent.id))
      await abandonMail(tx, mail, "cancelled", "Its agent was removed.", act);
    await deleteMember(tx, localAddress(config, agent.id));
  });
  store.announce();
}

export function addKey({ store, clock, config }: Roster, id: string, options: PolicyOptions) {
  return store.write(async (tx) => {
    const { id: agent_id } = await requireAgent(tx, id);
    return {
      agent_id,
      address: localAddress(config, agent_id),
      ...(await issueKey(tx, { ...columnsOf(options), agent_id, is_main: 0 }, clock.now())),
    };
  });
}

/** The agent's main key, unless another is named. The new key has the old one's guards. */
export function rotateKey({ store, clock, config }: Roster, id: string, keyId?: string) {
  return store.write(async (tx) => {
    const { id: agent_id } = await requireAgent(tx, id);
    const old = keyId
      ? await requireKey(tx, agent_id, keyId)
      : (await agents.keysOf(tx, agent_id)).find(({ is_main }) => is_main);
    if (old) await agents.revokeKey(tx, old.id, clock.now());
    return {
      agent_id,
      address: localAddress(config, agent_id),
      ...(await issueKey(tx, old ?? { agent_id, is_main: 1 }, clock.now())),
    };
  });
}

export function revokeAgentKey(roster: Roster, id: string, keyId: string) {
  return change(roster, id, async (tx, agent) =>
    agents.revokeKey(tx, (await requireKey(tx, agent.id, keyId)).id, roster.clock.now()),
  );
}

export async function describeAgents(roster: Roster) {
  return Promise.all((await agents.listAgents(roster.store.db)).map((agent) => describeAgent(roster, agent)));
}

export type AgentSummary = Awaited<ReturnType<typeof describeAgent>>;

async function describeAgent({ store, config, clock }: Roster, agent: agents.AgentRow) {
  const policyOf = ({ read_only, allow_recipients, approval }: agents.AgentRow | agents.KeyRow) => ({
    read_only: Boolean(read_only),
    allow_recipients: allow_recipients === null ? null : (JSON.parse(allow_recipients) as string[]),
    approval,
  });
  const quota = await describeQuota(store.db, config.settings, agent, clock.now());
  return {
    agent_id: agent.id,
    address: localAddress(config, agent.id),
    tier: quota?.tier ?? null,
    quota,
    reputation: reputationOf(agent),
    frozen_reason: agent.frozen_reason,
    ...policyOf(agent),
    keys: (await agents.keysOf(store.db, agent.id)).map((key) => ({
      key_id: key.id,
      main: Boolean(key.is_main),
      ...policyOf(key),
      created_at: isoTime(key.created_at),
    })),
    created_at: isoTime(agent.created_at),
  };
}

async function change(
  roster: Roster,
  id: string,
  work: (tx: Db, agent: agents.AgentRow) => Promise<void>,
): Promise<AgentSummary> {
  await roster.store.write(async (tx) => work(tx, await requireAgent(tx, id)));
  roster.store.announce();
  return describeAgent(roster, await requireAgent(roster.store.db, id));
}

async function issueKey(
  tx: Db,
  like: Pick<agents.KeyRow, "agent_id" | "is_main"> & Partial<agents.KeyRow>,
  now: number,
) {
  const [key_id, api_key] = [`k${randomBytes(5).toString("hex")}`, newApiKey()];
  await agents.insertKey(tx, {
    ...like,
    read_only: like.read_only ?? 0,
    id: key_id,
    hash: sha256(api_key),
    created_at: now,
  });
  return { api_key, key_id };
}

async function requireAgent(db: Db, id: string): Promise<agents.AgentRow> {
  const agent = await agents.findAgent(db, id.trim().toLowerCase());
  if (agent && agent.removed_at === null && agent.id !== OWNER) return agent;
  throw new MailroomError("not_found", `There is no agent ${quote(id)}. "mailroom agent list" shows them.`);
}

async function requireKey(db: Db, agentId: string, keyId: string): Promise<agents.KeyRow> {
  const key = await agents.findKey(db, "id", keyId);
  if (key?.agent_id === agentId) return key;
  throw new MailroomError(
    "not_found",
    `${agentId} has no key with that id. "mailroom agent list --json" shows the ids.`,
  );
}

function checkedTier({ settings }: Config, name: string): string {
  const tiers = tiersOf(settings);
  if (tiers[name]) return name;
  throw new MailroomError(
    "invalid_argument",
    `${quote(name)} is not a tier. There are: ${Object.keys(tiers).join(", ")}.`,
  );
}

function columnsOf({ readOnly, allow, approval }: PolicyOptions) {
  const patterns = allow?.map((item) => {
    const pattern = normalPattern(item.trim());
    if (pattern) return pattern;
    throw new MailroomError("invalid_argument", `${quote(item)} is not an address, an @domain or *.`);
  });
  return {
    read_only: readOnly === undefined ? undefined : Number(readOnly),
    allow_recipients: allow === null ? null : patterns && JSON.stringify(patterns),
    approval,
  };
}
