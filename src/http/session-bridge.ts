// Stands between one MCP session's transport and its server, for messages that reach another node than they concern.
import { randomBytes } from "node:crypto";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ErrorCode, type JSONRPCMessage, type RequestId } from "@modelcontextprotocol/sdk/types.js";
import { messageOf } from "../core/errors.js";

const [SUBSCRIBE, UNSUBSCRIBE, CANCELLED] = ["resources/subscribe", "resources/unsubscribe", "notifications/cancelled"];

interface Others {
  forward(message: JSONRPCMessage): void;
  save(uri: string, subscribed: boolean): Promise<void>;
}

export type Bridge = ReturnType<typeof bridgeSession>;

export function bridgeSession(transport: Transport, others: Others) {
  const toServer = transport.onmessage ?? (() => {});
  const toClient = transport.send.bind(transport);
  // Each node numbers its requests from 0. Untagged, a person's yes to one question could answer another.
  const tag = `${randomBytes(8).toString("hex")}-`;
  const subscribed = new Set<string>();
  const asked = new Map<RequestId, { uri: string; wanted: boolean }>();
  const own = new Map<RequestId, () => void>();
  let ownCount = 0;

  /** Takes a client's answer or cancellation, wherever it came in. False when another node asked the question. */
  function receive(message: JSONRPCMessage): boolean {
    if ("method" in message) toServer(message);
    else if (String(message.id).startsWith(tag))
      toServer({ ...message, id: Number(String(message.id).slice(tag.length)) });
    else return false;
    return true;
  }

  transport.onmessage = (message, extra) => {
    if (!("method" in message)) return void (receive(message) || others.forward(message));
    if (message.method === CANCELLED) others.forward(message);
    if ("id" in message && (message.method === SUBSCRIBE || message.method === UNSUBSCRIBE))
      asked.set(message.id, { uri: String(message.params?.uri), wanted: message.method === SUBSCRIBE });
    toServer(message, extra);
  };

  transport.send = async (message, options) => {
    if ("method" in message) {
      if ("id" in message) return toClient({ ...message, id: tag + message.id }, options);
      if (message.method !== CANCELLED) return toClient(message, options);
      return toClient(
        { ...message, params: { ...message.params, requestId: tag + message.params?.requestId } },
        options,
      );
    }
    const id = message.id ?? "";
    const [change, done] = [asked.get(id), own.get(id)];
    asked.delete(id);
    own.delete(id);
    if (done) return done();
    if (!change || "error" in message) return toClient(message, options);
    subscribed[change.wanted ? "add" : "delete"](change.uri);
    // Before the answer, so that a stream which the client opens next, on any node, has it.
    const answer = await others.save(change.uri, change.wanted).then(
      () => message,
      (error): JSONRPCMessage => ({
        jsonrpc: "2.0",
        id,
        error: { code: ErrorCode.InternalError, message: messageOf(error) },
      }),
    );
    return toClient(answer, options);
  };

  // A server that has closed answers nothing.
  const onclose = transport.onclose;
  transport.onclose = () => {
    for (const done of own.values()) done();
    onclose?.();
  };

  function subscribeHere(uri: string, wanted: boolean): Promise<void> {
    const id = `${tag}own-${ownCount++}`;
    subscribed[wanted ? "add" : "delete"](uri);
    return new Promise((resolve) => {
      own.set(id, resolve);
      toServer({ jsonrpc: "2.0", id, method: wanted ? SUBSCRIBE : UNSUBSCRIBE, params: { uri } });
    });
  }

  return {
    receive,
    /** Makes the server's subscriptions these. */
    async follow(uris: Set<string>): Promise<void> {
      const changed = [...subscribed, ...uris].filter((uri) => subscribed.has(uri) !== uris.has(uri));
      await Promise.all(changed.map((uri) => subscribeHere(uri, uris.has(uri))));
    },
  };
}
