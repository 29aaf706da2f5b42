// Decides whose mailboxes a mail from outside goes to.
import {
  isLocalDomain,
  isOwnersAccount,
  type LocalName,
  resolveInbound,
  resolveLocal,
  subscribersOf,
} from "../agents/addresses.js";
import type { Config } from "../config/config.js";
import { OWNER } from "../core/mail.js";
import { findAgent } from "../store/agents.js";
import { archiveOf } from "../store/lists.js";
import { messagesWithHeaderId } from "../store/messages.js";
import type { Db } from "../store/schema.js";
import { withoutAlias } from "../store/threads.js";
import type { ReadMail } from "./reading/reader.js";

/**
 * An agent's own or plus address decides. Mail to the shared account goes to the agent whose mail it answers,
 * and else to the owner. `envelope` is unset when only the headers say whom it is for.
 */
export async function mailboxesFor(
  db: Db,
  config: Config,
  mail: ReadMail,
  envelope: string[] | undefined,
): Promise<string[]> {
  const addresses = envelope ?? [...mail.deliveredTo, ...[...mail.to, ...mail.cc].map(({ address }) => address)];
  const mailboxes = new Set<string>();
  let toAccount = false;
  for (const address of addresses) {
    const found = await resolveInbound(db, config, address);
    if (!found) continue;
    if ("agentId" in found && found.agentId === OWNER && isOwnersAccount(config, address)) toAccount = true;
    else for (const mailbox of await expand(db, config, found, mail.subject)) mailboxes.add(mailbox);
  }
  // Delivered-To names the account even when the sender wrote only to a plus address.
  const named = envelope ?? [...mail.to, ...mail.cc].map(({ address }) => address);
  const plainly = toAccount && named.some((address) => address.toLowerCase() === config.owner?.address.toLowerCase());
  if (plainly || mailboxes.size === 0) mailboxes.add((await agentAnswered(db, mail)) ?? OWNER);
  return [...mailboxes];
}

/** Outside mail to a list reaches its agents only. Passing it on to people would make this home a relay. */
async function expand(db: Db, config: Config, found: LocalName, subject: string): Promise<string[]> {
  if ("agentId" in found) return [found.agentId];
  const mailboxes = [archiveOf(found.list.id)];
  for (const address of await subscribersOf(db, found.list, subject)) {
    const member = isLocalDomain(config, address) ? await resolveLocal(db, config, address) : undefined;
    if (member && "agentId" in member) mailboxes.push(member.agentId);
  }
  return mailboxes;
}

/** The agent that sent the nearest outside mail of those that this one refers to. */
async function agentAnswered(db: Db, { report, inReplyTo, references }: ReadMail): Promise<string | undefined> {
  for (const id of [report?.originalMessageId, inReplyTo, ...references.toReversed()]) {
    const named = id ? await messagesWithHeaderId(db, await withoutAlias(db, id)) : [];
    const sender = named.find(({ mail_id, internal }) => mail_id && !internal)?.from_agent_id;
    const agent = sender ? await findAgent(db, sender) : undefined;
    if (agent?.removed_at === null) return agent.id;
  }
  return undefined;
}
