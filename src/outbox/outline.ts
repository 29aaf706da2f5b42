// Fills in what a draft leaves open: its sender, its thread's headers, its attachments' content and its log.
import type { Outline } from "../compose/letter.js";
import { type Config, defaultSender } from "../config/config.js";
import { MailroomError } from "../core/errors.js";
import type { Route } from "../core/mail.js";
import { type Blobs, readBlob } from "../store/blobs.js";
import type { Store } from "../store/store.js";
import { ancestryOf, threadOfMessage } from "../store/threads.js";
import { readAttachments } from "./attachments.js";
import type { Draft } from "./draft.js";

export interface Surroundings {
  route: Route;
  /** Unset for a preview, which opens no ledger. */
  store?: Store;
  /** The blobs that the entry may name by hash, because it had them before an edit or a retry. */
  keptBlobs?: string[];
  /** The client's recent calls in a thread, as lines. */
  callsIn?(threadId: string): string[];
}

// RFC 5537 section 3.4.4 trims the same way: the first stays, for it names the thread.
const MOST_REFERENCES_SENT = 100;

export async function outlineOf(config: Config, draft: Draft, around: Surroundings, blobs: Blobs): Promise<Outline> {
  const { store, keptBlobs } = around;
  const { to, cc, bcc, replyTo, subject, inReplyTo, body, markdown, html, template, usage } = draft;
  const from = draft.from ?? defaultSender(config, around.route);
  if (!from) {
    throw new MailroomError(
      "invalid_argument",
      "The mail has no sender. Give from, or have the operator set MAILROOM_FROM.",
    );
  }
  const ancestry = inReplyTo ? ((store && (await ancestryOf(store.db, inReplyTo))) ?? [inReplyTo]) : [];
  const parent = ancestry.at(-1);
  const earlier = [...ancestry.slice(0, -1), ...draft.references].filter((id) => id !== inReplyTo && id !== parent);
  const references = [...new Set(earlier), ...ancestry.slice(-1)];
  references.splice(1, references.length - MOST_REFERENCES_SENT);

  const readKept = (hash: string) => (store && keptBlobs?.includes(hash) ? readBlob(store, hash) : undefined);
  return {
    headers: { from, to, cc, bcc, replyTo, subject, inReplyTo: parent, references },
    ...{ body, markdown, html, template, usage },
    attachments: await readAttachments(config, draft.attachments, blobs, readKept),
    log: draft.log && { as: draft.log, text: draft.logContent ?? (await callLog(references.at(-1), around)) },
  };
}

async function callLog(parent: string | undefined, { store, callsIn }: Surroundings): Promise<string> {
  const threadId = parent && store && (await threadOfMessage(store.db, parent));
  return (threadId && callsIn?.(threadId).join("\n")) || "No earlier Mailroom calls in this thread.";
}
