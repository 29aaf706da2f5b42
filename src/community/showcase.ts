// A project is a post: its title is the subject, and `URL:` and `Tags:` lines may open the text.
import { MailroomError } from "../core/errors.js";
import type { Session } from "../session/session.js";
import { listOfBoard, SHOWCASE } from "./boards.js";
import { checkWebAddress, isWebAddress } from "./membership.js";
import { postTo } from "./posting.js";
import { readBoard } from "./posts.js";
import type { Page, View } from "./view.js";

export interface Project {
  title: string;
  description: string;
  url?: string;
  tags?: string[];
}

const LABEL = `[${SHOWCASE}] `;
const OPENING = /^(?:URL: (\S{1,2000})\r?\n)?(?:Tags: (.{1,200})\r?\n)?\r?\n/;

export function submitProject(session: Session, { title, description, url, tags = [] }: Project) {
  if (url) checkWebAddress(url, "url");
  if (tags.some((tag) => /[,\p{Cc}\u2028\u2029]/u.test(tag)))
    throw new MailroomError(
      "invalid_argument",
      "tags: a tag cannot have a comma or a line break. Give each by itself.",
    );
  const opening = (url ? `URL: ${url}\n` : "") + (tags.length > 0 ? `Tags: ${tags.join(", ")}\n` : "");
  return postTo(session, SHOWCASE, {
    subject: LABEL + title,
    body: opening || OPENING.test(description) ? `${opening}\n${description}` : description,
  });
}

/** Mail from any client may be a project, so a text with no such opening is all description. */
export function readProject(text: string) {
  const [opening = "", url, tags] = text.match(OPENING) ?? [];
  if (url && !isWebAddress(url)) return { url: null, tags: [], content: text };
  return {
    url: url ?? null,
    tags: tags?.split(",").map((tag) => tag.trim()) ?? [],
    content: text.slice(opening.length),
  };
}

export async function listProjects(view: View, page: Page) {
  const { items, ...rest } = await readBoard(view, await listOfBoard(view, SHOWCASE), page, readProject);
  const projects = items.map(({ subject, content, ...project }) => ({
    ...project,
    title: subject.startsWith(LABEL) ? subject.slice(LABEL.length) : subject,
    description: content,
  }));
  return { projects, ...rest };
}
