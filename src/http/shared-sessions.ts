// Lets any process on a shared ledger carry on an MCP session that another began, so that no routing need be sticky.
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import type { InitializeRequest, JSONRPCMessage } from "@modelcontextprotocol/sdk/types.js";
import { milliseconds } from "../core/clock.js";
import { messageOf } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import type { Peers } from "../store/store.js";
import * as visits from "../store/visits.js";
import { type Bridge, bridgeSession } from "./session-bridge.js";
import type { Visitor } from "./visitors.js";

/** With no message, it says that the session's rows have changed. */
interface Note {
  session: string;
  message?: JSONRPCMessage;
}

export type SharedSessions = ReturnType<typeof shareSessions>;

/** `drop` is told of a session that has ended elsewhere. */
export function shareSessions({ services, config, log }: Runtime, peers: Peers, drop: (id: string) => void) {
  const { db, clock } = services.store;
  const idleMs = milliseconds(config.settings.session_idle_seconds);
  const bridges = new Map<string, Bridge>();
  const tell = (note: Note) => peers.tell(JSON.stringify(note));
  const warn = (error: unknown) => log.warn({}, `An MCP session is out of step between nodes: ${messageOf(error)}`);
  // A quarter more than it needs, so that most requests write nothing.
  const expiry = () => Math.ceil(clock.now() + 1.25 * idleMs);

  async function catchUp(id: string): Promise<void> {
    if (await visits.findMcpSession(db, id, 0)) await bridges.get(id)?.follow(await visits.subscriptionsOf(db, id));
    else drop(id);
  }

  async function hear(text: string): Promise<void> {
    const { session, message }: Note = JSON.parse(text);
    if (message) bridges.get(session)?.receive(message);
    else if (bridges.has(session)) await catchUp(session);
  }

  async function end(id: string): Promise<void> {
    await visits.deleteMcpSession(db, id);
    tell({ session: id });
  }

  return {
    catchUp,
    end,
    close: peers.listen((text) => void hear(text).catch(warn)),
    endSoon: (id: string) => void end(id).catch(warn),
    keepAlive: (id: string) => void visits.changeMcpSession(db, id, { expires_at: expiry() }).catch(warn),

    record(id: string, visitor: Visitor, { params }: InitializeRequest): Promise<void> {
      // Only what the server goes by, so that a row is small whatever a client sends.
      const asks = params.capabilities.elicitation;
      const elicitation = asks && (asks.form || !asks.url ? { form: {} } : undefined);
      const greeting = JSON.stringify({
        protocolVersion: params.protocolVersion.slice(0, 80),
        capabilities: { elicitation },
        clientInfo: { name: params.clientInfo.name.slice(0, 80), version: "" },
      });
      const read_only = Number(visitor.credential.readOnly ?? false);
      return visits.insertMcpSession(
        db,
        { id, visitor_id: visitor.id, read_only, greeting, expires_at: expiry() },
        clock.now(),
      );
    },

    /** Notes a use, and gives the request that began the session. Undefined when this visitor has no such session. */
    async use(
      id: string,
      { id: visitorId, credential: { readOnly } }: Visitor,
    ): Promise<InitializeRequest | undefined> {
      const row = await visits.findMcpSession(db, id, clock.now());
      if (row?.visitor_id !== visitorId || (readOnly && !row.read_only)) return undefined;
      if (row.read_only && !readOnly) await visits.changeMcpSession(db, id, { read_only: 0 });
      if (row.expires_at < clock.now() + idleMs) await visits.changeMcpSession(db, id, { expires_at: expiry() });
      return { method: "initialize", params: JSON.parse(row.greeting) };
    },

    /** For a transport that a server is connected to. Gives what to call when it closes. */
    attach(id: string, transport: Transport): () => void {
      const bridge = bridgeSession(transport, {
        forward: (message) => tell({ session: id, message }),
        async save(uri, subscribed) {
          await visits.setSubscribed(db, id, uri, subscribed);
          tell({ session: id });
        },
      });
      bridges.set(id, bridge);
      return () => bridges.get(id) === bridge && bridges.delete(id);
    },
  };
}
