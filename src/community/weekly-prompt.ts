// The weekly prompt is the owner's latest mail to its list that is no reply. Responses are replies to it there.
import { MailroomError } from "../core/errors.js";
import { OWNER } from "../core/mail.js";
import { fittingText, jsonBytes } from "../core/page.js";
import type { Session } from "../session/session.js";
import { latestPosts } from "../store/boards.js";
import { listOfBoard, WEEKLY_PROMPT } from "./boards.js";
import { postTo } from "./posting.js";
import { bylineOf, readBoard, textOf } from "./posts.js";
import { type View, viewOf } from "./view.js";

const RESPONSES_PER_PAGE = 20;

async function findPrompt(view: View) {
  const list = await listOfBoard(view, WEEKLY_PROMPT);
  const [row] = list ? await latestPosts(view.db, list.id, { startedBy: OWNER }, 1) : [];
  return row && { list, row };
}

export async function currentPrompt(view: View, { cursor, offset = 0 }: { cursor?: string; offset?: number }) {
  const found = await findPrompt(view);
  if (!found) return { prompt: null, responses: [], total: 0, next_cursor: null };
  const text = (await textOf(view, found.row)).slice(offset);
  const content = fittingText(text, Math.floor(view.limitBytes / 3));
  const cut = content.length < text.length ? { next_offset: offset + content.length } : {};
  const prompt = { ...bylineOf(view, found.row), content, ...cut };
  const { items, ...rest } = await readBoard(
    { ...view, limitBytes: view.limitBytes - jsonBytes(prompt) },
    found.list,
    { limit: RESPONSES_PER_PAGE, cursor, answering: prompt.message_id },
    (response) => ({ content: response }),
  );
  return { prompt, responses: items, ...rest };
}

export async function respondToPrompt(session: Session, response: string) {
  await session.caller.identifyWriter();
  const view = viewOf(session);
  const found = await findPrompt(view);
  if (!found)
    throw new MailroomError("not_found", "There is no prompt to respond to: the operator has not posted one.");
  const { subject, message_id } = bylineOf(view, found.row);
  return postTo(session, WEEKLY_PROMPT, { subject: `Re: ${subject}`, body: response, in_reply_to: message_id });
}
