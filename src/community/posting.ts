// Writes to the boards. A post is mail, so it meets its sender's quota and guards.
import { localAddress } from "../agents/addresses.js";
import { MailroomError } from "../core/errors.js";
import type { DraftFields } from "../outbox/draft.js";
import type { Session } from "../session/session.js";
import { listOfBoard, makeBoards, requireDen } from "./boards.js";
import { shortened } from "./terms.js";

const HEADLINE_LENGTH = 70;

/** The label keeps a text that starts `TASK:` or `[CRITICAL]` from being taken for one. */
export function headline(label: string, content: string): string {
  return `[${label}] ${shortened(content, HEADLINE_LENGTH)}`;
}

export async function postTo(session: Session, slug: string, fields: Omit<DraftFields, "to">) {
  await session.caller.identifyWriter();
  await makeBoards(session.services);
  const list = await listOfBoard(session.caller.reading, slug);
  if (!list) throw new MailroomError("invalid_state", `The list of ${slug} has just been removed. Post again.`);
  return session.enqueue({ ...fields, to: [localAddress(session.config, list.id)] });
}

export async function postToDen(session: Session, given: string, content: string) {
  const { slug } = await requireDen(session.caller.reading, given);
  return postTo(session, slug, { subject: headline(slug, content), body: content });
}
