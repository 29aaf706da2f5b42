// The inbox, the outbox, threads and attachments as resources. Plain data, like the tools.
import { MailroomError, quote } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { Alarm, coalesce } from "../core/waiting.js";
import type { Session } from "../session/session.js";

const JSON_TYPE = "application/json";
const MOST_SUBSCRIPTIONS = 100;
const NOTIFY_GAP_MS = 100;

export const RESOURCES = [
  {
    uri: "mailroom://inbox",
    name: "inbox",
    title: "Inbox",
    description: "Your latest received mail.",
    mimeType: JSON_TYPE,
  },
  {
    uri: "mailroom://outbox",
    name: "outbox",
    title: "Outbox",
    description: "Your latest outgoing entries.",
    mimeType: JSON_TYPE,
  },
];

export const RESOURCE_TEMPLATES = [
  {
    uriTemplate: "mailroom://thread/{thread_id}",
    name: "thread",
    title: "Thread",
    description: "A conversation, oldest first.",
    mimeType: JSON_TYPE,
  },
  {
    uriTemplate: "mailroom://attachment/{message_id}/{index}",
    name: "attachment",
    title: "Attachment",
    description: "An attachment's bytes.",
  },
];

export type ResourceContent = { uri: string; mimeType: string } & ({ text: string } | { blob: string });

export async function readResource(session: Session, uri: string): Promise<ResourceContent> {
  await session.caller.identify();
  const json = (value: unknown) => ({ uri, mimeType: JSON_TYPE, text: JSON.stringify(value) });
  if (uri === "mailroom://inbox") return json(await session.inbox());
  if (uri === "mailroom://outbox") return json(await session.list());
  const thread_id = uri.match(/^mailroom:\/\/thread\/(\w+)$/)?.[1];
  if (thread_id) return json(await session.thread({ thread_id }));
  const [, id, index] = uri.match(/^mailroom:\/\/attachment\/((?:[^%/]|%[0-7][0-9a-f])+)\/(\d+)$/i) ?? [];
  if (!id) throw new MailroomError("not_found", `There is no resource ${quote(uri)}.`);
  const { contentType, content } = await session.attachmentBytes(decodeURIComponent(id), Number(index));
  return { uri, mimeType: contentType, blob: content.toString("base64") };
}

/** Tells of a change only when what this client would read has changed, so nothing leaks through the timing. */
export function createSubscriptions(session: Session, onUpdated: (uri: string) => void) {
  const versions = new Map<string, string>();
  const alarm = new Alarm(() => void check());
  let stopListening: (() => void) | undefined;

  async function versionOf(uri: string): Promise<string> {
    const content = await readResource(session, uri);
    // A long thread grows at its end, which is not on the first page.
    const thread_id = uri.match(/^mailroom:\/\/thread\/(\w+)$/)?.[1];
    return sha256(JSON.stringify([content, thread_id && (await session.threadLength(thread_id))]));
  }
  const check = coalesce(async () => {
    for (const [uri, before] of versions) {
      const now = await versionOf(uri).catch(() => before);
      if (now === before || !versions.has(uri)) continue;
      versions.set(uri, now);
      onUpdated(uri);
    }
  });

  return {
    async subscribe(uri: string): Promise<void> {
      if (versions.size >= MOST_SUBSCRIPTIONS && !versions.has(uri)) {
        throw new MailroomError("too_large", `A client may have ${MOST_SUBSCRIPTIONS} subscriptions. End one first.`);
      }
      versions.set(uri, await versionOf(uri));
      stopListening ??= session.services.store.changes.listen(() => alarm.ringIn(NOTIFY_GAP_MS));
    },
    unsubscribe: (uri: string) => void versions.delete(uri),
    close(): void {
      versions.clear();
      stopListening?.();
      alarm.cancel();
    },
  };
}
