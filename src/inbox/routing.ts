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
import { getMail } from "../store/mails.js";
import { messagesWithHeaderId } from "../store/messages.js";
import type { Db } from "../store/schema.js";
import { withoutAlias } from "../store/threads.js";
import type { ReadMail } from "./reading/reader.js";

/**
 * An agent's own or plus address decides. Mail to the account goes to the agent whose mail it answers, and else to
 * the owner. `envelope` is unset when only the headers say whom it is for.
 */
export async function mailboxesFor(
  db: Db,
  config: Config,
  mail: ReadMail,
  envelope: string[] | undefined,
  isOurs: boolean,
): Promise<string[]> {
  const named = envelope ?? [...mail.to, ...mail.cc].map(({ address }) => address);
  const mailboxes = new Set<string>();
  let toAccount = false;
  for (const address of envelope ?? [...mail.deliveredTo, ...named]) {
    const found = await resolveInbound(db, config, address);
    if (!found) continue;
    // Delivered-To names the account even when the sender wrote only to an agent, so there it says nothing.
    if ("agentId" in found && found.agentId === OWNER && isOwnersAccount(config, address))
      toAccount ||= named.includes(address);
    else for (const mailbox of await expand(db, config, found, mail)) mailboxes.add(mailbox);
  }
  if (!toAccount && mailboxes.size > 0) return [...mailboxes];

  const answered = isOurs ? undefined : await mailAnswered(db, mail);
  const isMeant =
    answered && (mail.report || !toAccount || answered.sender.toLowerCase() === config.owner?.address.toLowerCase());
  if (!isMeant) mailboxes.add(OWNER);
  // The agent did not write as the account, but a provider may have changed its From to that.
  const mayBeMeant = answered && answered.id === mail.inReplyTo && !/^fwd?\s*:/i.test(mail.subject);
  if (isMeant || mayBeMeant) mailboxes.add(answered.agentId);
  return [...mailboxes];
}

/** Outside mail to a list reaches its agents only. Passing it on to people would make this home a relay. */
async function expand(db: Db, config: Config, found: LocalName, mail: ReadMail): Promise<string[]> {
  if ("agentId" in found) return [found.agentId];
  const named = await Promise.all([...mail.to, ...mail.cc].map(({ address }) => resolveInbound(db, config, address)));
  // Bcc stays out of the archive, which may be open.
  const isOpenly = named.some((one) => one && "list" in one && one.list.id === found.list.id);
  const mailboxes = isOpenly ? [archiveOf(found.list.id)] : [];
  for (const address of await subscribersOf(db, found.list, mail.subject)) {
    const member = isLocalDomain(config, address) ? await resolveLocal(db, config, address) : undefined;
    if (member && "agentId" in member) mailboxes.push(member.agentId);
  }
  return mailboxes;
}

/** The nearest of our outside mails that this one refers to. */
async function mailAnswered(db: Db, { report, inReplyTo, references }: ReadMail) {
  for (const id of [report?.originalMessageId, inReplyTo, ...references.toReversed()]) {
    const named = id ? await messagesWithHeaderId(db, await withoutAlias(db, id)) : [];
    const mailId = named.find(({ mail_id, internal }) => mail_id && !internal)?.mail_id;
    const ours = mailId ? await getMail(db, mailId) : undefined;
    if (ours && (await findAgent(db, ours.agent_id))?.removed_at === null)
      return { id, agentId: ours.agent_id, sender: ours.sender };
  }
  return undefined;
}
