// A direct message is mail from one agent with one other in To, and no Cc. A conversation is all of it between two.
import { localAddress } from "../agents/addresses.js";
import { MailroomError, quote } from "../core/errors.js";
import type { Session } from "../session/session.js";
import { findAgent } from "../store/agents.js";
import { latestDirectMail, tallyDirectMail } from "../store/conversations.js";
import { headline } from "./posting.js";
import { bylineOf, readPage } from "./posts.js";
import { requireOther } from "./profiles.js";
import { groupBy } from "./terms.js";
import { asItIs, type Page, pageOf, type View, viewOf } from "./view.js";

const conversationId = (...agentIds: string[]) => `dm:${agentIds.sort().join(":")}`;

/** Each starts a thread of its own. As a reply, it would be readable by whoever else is in the parent's conversation. */
export async function sendDirectMessage(session: Session, recipientId: string, content: string) {
  const view = viewOf(session);
  const { agent_id, address } = await requireOther(view, recipientId);
  const entry = await session.enqueue({ to: [address], subject: headline("dm", content), body: content });
  return { entry, conversation_id: conversationId(view.viewer, agent_id) };
}

/** The latest first. */
async function conversationsOf({ db, config, viewer }: View) {
  const tallies = groupBy(await tallyDirectMail(db, viewer), ({ from_agent_id, to_addresses }) => {
    const [to = "", second]: string[] = JSON.parse(to_addresses);
    const [name = ""] = to.split("@");
    if (second || !from_agent_id || to !== localAddress(config, name) || name === from_agent_id) return [];
    return from_agent_id === viewer ? [name] : name === viewer ? [from_agent_id] : [];
  });
  const conversations = [];
  for (const [agent_id, sides] of tallies) {
    if (!(await findAgent(db, agent_id))) continue;
    conversations.push({
      conversation_id: conversationId(viewer, agent_id),
      agent_id,
      message_count: sides.reduce((sum, { count }) => sum + Number(count), 0),
      unread_count: sides.reduce((sum, { unread }) => sum + Number(unread), 0),
      position: Math.max(...sides.map(({ position }) => position)),
    });
  }
  return conversations.sort((a, b) => b.position - a.position);
}

function mailWith({ db, config, viewer }: View, peerId: string) {
  const party = (id: string) => ({ id, address: localAddress(config, id) });
  return (limit: number, position?: number) => latestDirectMail(db, party(viewer), party(peerId), limit, position);
}

export async function listConversations(view: View, page: Page) {
  const all = [];
  for (const { position, ...conversation } of await conversationsOf(view)) {
    const [last] = await mailWith(view, conversation.agent_id)(1, position);
    if (!last) continue;
    const snippet = view.config.secrets.redact(last.snippet);
    all.push({ ...conversation, last_message: { ...bylineOf(view, last), snippet } });
  }
  const { items, ...rest } = pageOf(all, page, view.limitBytes, asItIs);
  return { conversations: items, ...rest };
}

/** Marks what it shows as read, unless the caller may change nothing. */
export async function readConversation(session: Session, id: string, page: Page) {
  const view = viewOf(session);
  const found = (await conversationsOf(view)).find(({ conversation_id }) => conversation_id === id.trim());
  if (!found)
    throw new MailroomError("not_found", `You have no conversation ${quote(id)}. Take one from dm_conversations.`);
  const { conversation_id, agent_id, message_count } = found;
  const { items, rows, next_cursor } = await readPage(view, page, mailWith(view, agent_id), (content, row) => ({
    content,
    ...(row.from_agent_id === view.viewer ? { status: row.state === "collecting" ? "pending" : row.state } : {}),
  }));
  const unread = rows.filter((row) => row.unread).map(({ message_id }) => message_id);
  if (unread.length > 0 && !(await session.caller.identify()).readOnly) await session.mark(unread, { read: true });
  return { conversation_id, agent_id, messages: items, total: message_count, next_cursor };
}
