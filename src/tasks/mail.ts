// The mail that bears one task id, and whom each piece of it speaks for.
import { isLocalDomain, isOwnersAccount, localAddress } from "../agents/addresses.js";
import type { Config } from "../config/config.js";
import { OWNER } from "../core/mail.js";
import type { Reading } from "../inbox/messages.js";
import type { SeenMessage, Viewer } from "../store/messages.js";
import { mailMentioning } from "../store/tasks.js";
import { readSubject, type TaskSubject } from "./subject.js";

export type OwnReading = Reading & { viewer: string };

export interface TaskMail extends TaskSubject {
  row: SeenMessage;
  /** Null for outside mail that claims an address of this home. */
  sender: string | null;
  to: string[];
  cc: string[];
  references: string[];
}

/** One spelling for each party. */
export function partyOf(config: Config, address: string): string {
  if (!isLocalDomain(config, address)) return address.toLowerCase();
  return isOwnersAccount(config, address)
    ? localAddress(config, OWNER)
    : address.toLowerCase().replace(/\+[^@]*@/, "@");
}

/** Oldest first. With no viewer it is everyone's, which serves only to tell tasks of one id apart. */
export async function mailOfTask({ db, config }: Reading, viewer: Viewer, id: string): Promise<TaskMail[]> {
  const parties = (json: string) => [...new Set((JSON.parse(json) as string[]).map((one) => partyOf(config, one)))];
  return (await mailMentioning(db, viewer, id)).flatMap((row) => {
    const subject = readSubject(row.subject);
    if (subject?.id !== id) return [];
    const claimed = isLocalDomain(config, row.from_address) ? null : row.from_address.toLowerCase() || null;
    const sender = row.from_agent_id === null ? claimed : localAddress(config, row.from_agent_id);
    const references = JSON.parse(row.reference_ids);
    return { ...subject, row, sender, references, to: parties(row.to_addresses), cc: parties(row.cc_addresses) };
  });
}

export function isAddressedTo(mail: TaskMail, party: string): boolean {
  return mail.to.includes(party) || mail.cc.includes(party);
}

/** An agent's reply to automated mail is flagged too, but the agent did write it. */
export function isAutoReply(row: SeenMessage): boolean {
  return row.automated === 1 && row.from_agent_id === null;
}

export function neverLeft({ row }: TaskMail): boolean {
  return row.state === "failed" || row.state === "cancelled";
}

/**
 * Those of `mails` that count as written by `party`. Anyone can forge a From, so unverified mail must show that its
 * writer saw `asked`, and it counts for nothing from a party whose other mail is verified.
 */
export function writtenBy(config: Config, party: string, asked: TaskMail, mails: TaskMail[]): TaskMail[] {
  const isOwner = party === config.owner?.address.toLowerCase();
  const claimed = mails.filter((mail) => mail.sender === party || (isOwner && mail.row.from_agent_id === OWNER));
  const verifies = [asked, ...claimed].some(({ sender, row }) => sender === party && row.sender_verified);
  const isUnguessable = /[0-9a-f]{24}/i.test(asked.id.replaceAll("-", ""));
  return claimed.filter(
    ({ row }) => row.sender_verified || (!verifies && (isUnguessable || row.thread_id === asked.row.thread_id)),
  );
}
