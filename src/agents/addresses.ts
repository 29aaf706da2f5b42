// Which addresses are this home's own, and whose they are.
import { type Config, defaultSender } from "../config/config.js";
import { domainOf } from "../core/address.js";
import { MailroomError } from "../core/errors.js";
import { type Mailbox, OWNER, type Route, SEVERITIES, type Severity } from "../core/mail.js";
import { findAgent, type ListRow } from "../store/agents.js";
import { findList, membersOf } from "../store/lists.js";
import { findProfile } from "../store/profiles.js";
import type { Db } from "../store/schema.js";

export type LocalName = { agentId: string } | { list: ListRow };

export function localAddress({ settings }: Pick<Config, "settings">, id: string): string {
  return `${id}@${settings.domain}`;
}

export function isLocalDomain({ settings }: Config, address: string): boolean {
  return domainOf(address).toLowerCase() === settings.domain;
}

/** The local part without its `+tag`, and the tag. */
function partsOf(address: string): [string, string | undefined] {
  const [name = "", tag] = address.slice(0, address.lastIndexOf("@")).toLowerCase().split("+");
  return [name, tag];
}

async function lookUp(db: Db, id: string): Promise<LocalName | undefined> {
  const agent = await findAgent(db, id);
  if (agent) return agent.removed_at === null ? { agentId: id } : undefined;
  const list = await findList(db, id);
  return list && { list };
}

/** Who an address on the local domain is; undefined when nobody has it. */
export async function resolveLocal(db: Db, config: Config, address: string): Promise<LocalName | undefined> {
  return (await lookUp(db, partsOf(address)[0])) ?? (isOwnersAccount(config, address) ? { agentId: OWNER } : undefined);
}

/** Whether it is the owner's real address, with or without a `+tag`. */
export function isOwnersAccount({ owner }: Config, address: string): boolean {
  if (!owner || domainOf(owner.address) !== domainOf(address).toLowerCase()) return false;
  return partsOf(owner.address)[0] === partsOf(address)[0];
}

/** Who mail from outside to this address is for. Beyond the local domain, `owner+ID@` reaches an agent or a list. */
export async function resolveInbound(db: Db, config: Config, address: string): Promise<LocalName | undefined> {
  const [, tag] = partsOf(address);
  const tagged = tag && isOwnersAccount(config, address) ? await lookUp(db, tag) : undefined;
  if (tagged && "list" in tagged && tagged.list.takes_outside) return tagged;
  // An agent that chose its own id could choose a tag that the owner already gives out.
  if (tagged && "agentId" in tagged && !(await findProfile(db, tagged.agentId))?.registered_at) return tagged;
  if (isOwnersAccount(config, address)) return { agentId: OWNER };
  const found = isLocalDomain(config, address) ? await resolveLocal(db, config, address) : undefined;
  return found && "list" in found && !found.list.takes_outside ? undefined : found;
}

/** The members who take mail of this severity. Without one given, a subject that starts `[CRITICAL]` says it. */
export async function subscribersOf(db: Db, list: ListRow, subject: string, given?: Severity): Promise<string[]> {
  const severity = given ?? SEVERITIES.find((name) => subject.toLowerCase().startsWith(`[${name}]`)) ?? "info";
  const members = await membersOf(db, list.id);
  return members
    .filter((member) => SEVERITIES.indexOf(member.severity) <= SEVERITIES.indexOf(severity))
    .map(({ address }) => address);
}

/** The From of an agent's mail, or of the owner's when it names none. An agent sends only as itself. */
export function senderFor(
  config: Config,
  agentId: string,
  given: Mailbox | undefined,
  mail: { route: Route; leaves: boolean },
): Mailbox {
  const own = localAddress(config, agentId);
  if (agentId === OWNER) {
    // Between agents the owner has the local address, so that replies come back to the owner's inbox.
    const sender =
      given ?? (mail.leaves ? defaultSender(config, mail.route) : { name: config.owner?.name ?? "", address: own });
    if (sender) return sender;
    throw new MailroomError(
      "invalid_argument",
      "The mail has no sender. Give from, or have the operator set MAILROOM_FROM.",
    );
  }
  if (given && given.address.toLowerCase() !== own) {
    throw new MailroomError(
      "sender_not_allowed",
      `from: an agent sends only as itself. Leave from out, or give ${own}.`,
    );
  }
  const { agent_sender, domain } = config.settings;
  const isReachable = mail.route === "capture" || !/(^|\.)localhost$/.test(domain);
  const mode = agent_sender === "auto" ? (isReachable ? "own" : "shared") : agent_sender;
  if (!mail.leaves || mode === "own") return { name: given?.name ?? "", address: own };
  if (!config.owner) {
    const message = `Nobody outside can answer ${own}. The operator must set MAILROOM_FROM, or a real MAILROOM_DOMAIN.`;
    throw new MailroomError("invalid_argument", message);
  }
  const { address } = config.owner;
  // The account is shared, so the name is what tells a reader who is writing.
  return {
    name: agentId,
    address: mode === "plus" ? `${partsOf(address)[0]}+${agentId}@${domainOf(address)}` : address,
  };
}
