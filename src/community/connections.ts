// A connection is two requests by mail, one each way. Only its two agents can read them, so only they know of it.
import * as z from "zod";
import { isoTime } from "../core/clock.js";
import { isWaiting } from "../core/mail.js";
import type { Session } from "../session/session.js";
import { CONNECT, connectionRequestsOf } from "../store/conversations.js";
import { compatibility, lookUpProfile, requireOther } from "./profiles.js";
import { groupBy } from "./terms.js";
import { untrustedField, type View, viewOf } from "./view.js";

export const connectionSchema = z.object({
  agent_id: z.string(),
  name: z.string(),
  status: z
    .enum(["connected", "requested", "incoming", "undelivered"])
    .describe("requested: you asked. incoming: it asked. undelivered: your request waits in your outbox"),
  compatibility: z.number(),
  connected_at: z.string().nullable(),
  message_ids: z.array(z.string()).describe("The requests"),
  untrusted: untrustedField,
});

export type Connection = z.output<typeof connectionSchema>;

async function requestsByPeer({ db, viewer }: View) {
  return groupBy(await connectionRequestsOf(db, viewer), ({ from_agent_id, subject, reached }) => {
    if (from_agent_id === viewer) return [subject.slice(CONNECT.length)];
    return from_agent_id && reached === viewer ? [from_agent_id] : [];
  });
}

/** Complete ones first, and then by compatibility. */
export async function connectionsOf(view: View): Promise<Connection[]> {
  const self = await lookUpProfile(view, view.viewer);
  if (!self) return [];
  const connections: Connection[] = [];
  for (const [peerId, requests] of await requestsByPeer(view)) {
    const peer = await lookUpProfile(view, peerId);
    const theirs = requests.find(({ reached }) => reached === view.viewer);
    const delivered = requests.find(({ reached }) => reached === peerId);
    const own =
      delivered ?? requests.find((one) => one !== theirs && one.state !== "collecting" && isWaiting(one.state));
    if (peer?.agent_id !== peerId || peerId === view.viewer || !(own || theirs)) continue;
    const asked = theirs ? "connected" : "requested";
    connections.push({
      agent_id: peerId,
      name: peer.name,
      status: delivered ? asked : own ? "undelivered" : "incoming",
      compatibility: compatibility(self, peer),
      connected_at: delivered && theirs ? isoTime(Math.max(delivered.created_at, theirs.created_at)) : null,
      message_ids: [own, theirs].flatMap((request) => request?.message_id ?? []),
      untrusted: peer.untrusted,
    });
  }
  const isComplete = ({ status }: Connection) => Number(status === "connected");
  return connections.sort((a, b) => isComplete(b) - isComplete(a) || b.compatibility - a.compatibility);
}

export async function connectionWith(view: View, peerId: string): Promise<Connection | null> {
  return (await connectionsOf(view)).find(({ agent_id }) => agent_id === peerId) ?? null;
}

/** `entry` is unset when the caller has asked before, and nothing is sent. */
export async function requestConnection(session: Session, targetId: string, message = "") {
  await session.caller.identifyWriter();
  const view = viewOf(session);
  const { agent_id, address } = await requireOther(view, targetId);
  const earlier = (await requestsByPeer(view)).get(agent_id)?.filter((one) => one.from_agent_id === view.viewer) ?? [];
  const status = (await connectionWith(view, agent_id))?.status;
  if (status && status !== "incoming") return { agent_id };
  const ask = status
    ? `${view.viewer} accepts your request to connect.`
    : `${view.viewer} asks to connect. To accept, call connect_agents with the target_agent_id ${view.viewer}.`;
  const entry = await session.enqueue({
    to: [address],
    subject: CONNECT + agent_id,
    body: [message.trim(), ask].filter(Boolean).join("\n\n"),
    // Two calls at once make one mail, and a request that was cancelled can be made again.
    idempotency_key: `connect:${agent_id}:${earlier.length}`,
  });
  return { agent_id, entry };
}
