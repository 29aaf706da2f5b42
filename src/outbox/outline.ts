// Fills in what a draft leaves open: its recipients, its sender, its thread, its attachments' content and its log.

import { senderFor } from "../agents/addresses.js";
import type { Rule } from "../agents/identity.js";
import type { Outline } from "../compose/letter.js";
import type { Config } from "../config/config.js";
import { isOutside, type Recipient, type Route } from "../core/mail.js";
import { type Blobs, readBlob } from "../store/blobs.js";
import { isArchive } from "../store/lists.js";
import type { Store } from "../store/store.js";
import { readAttachments } from "./attachments.js";
import type { Draft } from "./draft.js";
import { type Lineage, lineageOf } from "./lineage.js";
import { recipientsFor } from "./recipients.js";

export interface Surroundings {
  route: Route;
  agentId: string;
  /** The sender's own guards. */
  rules?: Rule[];
  /** Set for mail that Mailroom itself writes. */
  automated?: boolean;
  /** Set for mail that passes on text from outside, which stays untrusted. */
  relaysOutside?: boolean;
  /** Unset for a preview, which opens no ledger. */
  store?: Store;
  /** The blobs that the entry may name by hash: those it had before an edit or a retry, or those it forwards. */
  keptBlobs?: string[];
  /** The client's recent calls in a thread, as lines. */
  callsIn?(threadId: string): string[];
}

export interface Placed {
  outline: Outline;
  recipients: Recipient[];
  lineage: Lineage;
  warnings: string[];
}

export async function outlineOf(config: Config, draft: Draft, around: Surroundings, blobs: Blobs): Promise<Placed> {
  const { store, keptBlobs, agentId, route } = around;
  const { to, cc, bcc, replyTo, subject, body, markdown, html, template, usage } = draft;
  const recipients = await recipientsFor(config, store?.db, draft, agentId);
  const from = senderFor(config, agentId, draft.from, { route, leaves: recipients.some(isOutside) });
  const lineage = { ...(await lineageOf(store?.db, agentId, draft)), relaysOutside: around.relaysOutside };
  const { inReplyTo, references, threadId } = lineage;
  const autoSubmitted = around.automated ? "auto-generated" : lineage.answers === 2 ? "auto-replied" : undefined;

  const readKept = (hash: string) => (store && keptBlobs?.includes(hash) ? readBlob(store, hash) : undefined);
  const calls = (threadId && around.callsIn?.(threadId).join("\n")) || "No earlier Mailroom calls in this thread.";
  const outline: Outline = {
    headers: { from, to, cc, bcc, replyTo, subject, inReplyTo, references, autoSubmitted },
    ...{ body, markdown, html, template, usage },
    attachments: await readAttachments(config, draft.attachments, blobs, readKept),
    log: draft.log && { as: draft.log, text: draft.logContent ?? calls },
  };
  const suppressed = recipients.filter(({ status }) => status === "failed").map(({ address }) => address);
  const warnings =
    suppressed.length > 0 ? [`It does not go to ${suppressed.join(", ")}: they are on the suppression list.`] : [];
  if (recipients.every(({ mailbox }) => isArchive(mailbox))) {
    warnings.push("No member of the list takes this mail, so it is only in the list's archive.");
  }
  return { outline, recipients, lineage, warnings };
}
