// The mail that insights draw on: what the caller could read, and nothing else.
import * as z from "zod";
import { localAddress } from "../agents/addresses.js";
import type { PostRow } from "../store/boards.js";
import { CONNECT } from "../store/conversations.js";
import { type RecallFilter, recallMail, recallPosts } from "../store/recall.js";
import { wordsOf } from "../store/words.js";
import { allBoards, SHOWCASE } from "./boards.js";
import { NOBODY } from "./nobody.js";
import { bylineOf, bylineSchema } from "./posts.js";
import { readProject } from "./showcase.js";
import { groupBy, ranked, relevance, shortened, termsOf } from "./terms.js";
import type { View } from "./view.js";

export const citationSchema = bylineSchema.extend({
  board: z.string().optional().describe("The open archive that has it; without one, email_get reads it"),
  excerpt: z.string(),
});

export const basisSchema = z.object({
  messages_examined: z.int(),
  complete: z.boolean().describe("False when older messages were left out of the counts"),
});

export interface Evidence {
  row: Omit<PostRow, "position">;
  board?: string;
  /** Agents' ids, boards' slugs and outside addresses. For mail that is read only as a post, its boards. */
  recipients: string[];
  /** Without `Re:`, a board's label or a task's id. */
  subject: string;
  text: string;
}

const MOST_EXAMINED = 1000;
const EXCERPT_LENGTH = 240;
const SUBJECT_MARKS = /^(?:(?:re|fwd?): *|\[[\w.-]+\] *|(?:task|ack|status|result|error|cancel|escalation):\S+ *)+/i;

/** Newest first. */
export async function gatherEvidence(view: View, filter: RecallFilter, { boards = true } = {}) {
  const { db, config, viewer } = view;
  const bySeq = new Map<number, Evidence>();
  const add = (row: Evidence["row"] & { text: string }, recipients: string[], board?: string) => {
    const project = board === SHOWCASE ? readProject(row.text) : undefined;
    const text = config.secrets.redact(project ? [project.content, ...project.tags].join("\n") : row.text);
    const subject = config.secrets.redact(row.subject).replace(SUBJECT_MARKS, "");
    const earlier = bySeq.get(row.seq)?.recipients ?? [];
    bySeq.set(row.seq, { row, board, recipients: [...new Set([...earlier, ...recipients])], subject, text });
  };
  const open = await allBoards(view);
  const nameOf = (address: string) => {
    const [id = ""] = address.toLowerCase().split("@");
    if (address.toLowerCase() !== localAddress(config, id)) return address;
    return open.find(({ list }) => list?.id === id)?.slug ?? id;
  };
  for (const row of viewer === NOBODY ? [] : await recallMail(db, viewer, filter, MOST_EXAMINED + 1))
    add(row, [...JSON.parse(row.to_addresses), ...JSON.parse(row.cc_addresses)].map(nameOf));
  for (const { slug, list } of boards ? open : [])
    for (const row of list ? await recallPosts(db, list.id, filter, MOST_EXAMINED + 1) : []) add(row, [slug], slug);

  const latest = [...bySeq.values()].sort((a, b) => b.row.seq - a.row.seq).slice(0, MOST_EXAMINED);
  // The index also has recipients, file names and quoted history, which a post does not show. So it only narrows.
  const scored = latest.map((one) => ({ ...one, score: filter.terms?.length ? scoreOf(filter.terms, one) : 1 }));
  const evidence = ranked(scored);
  return { evidence, basis: { messages_examined: evidence.length, complete: bySeq.size <= MOST_EXAMINED } };
}

function scoreOf(terms: string[], { row, board, recipients, subject, text }: Evidence): number {
  const to = board ? "" : recipients.join(" ");
  return relevance(terms, [1, wordsOf(`${subject} ${authorOf({ row })}`)], [0.7, wordsOf(`${text} ${to}`)]);
}

export function authorOf({ row }: Pick<Evidence, "row">): string {
  return row.from_agent_id ?? row.from_address;
}

/** The excerpt starts at the first sentence that has one of the terms. */
export function cite(view: View, { row, board, text }: Evidence, terms: string[] = []) {
  const sentences = text.split(/(?<=[.!?\n])(?=\s|\p{Lu})/u);
  const first = terms.length > 0 ? sentences.findIndex((one) => relevance(terms, [1, wordsOf(one)]) > 0) : 0;
  const excerpt = shortened(sentences.slice(Math.max(0, first)).join(""), EXCERPT_LENGTH);
  return { ...bylineOf(view, row), ...(board ? { board } : {}), excerpt };
}

/** Each topic with the messages that have it. Machines' mail and connection requests would only add their set phrases. */
export function topicsIn(evidence: Evidence[]): Map<string, Evidence[]> {
  const written = evidence.filter(({ row }) => !row.automated && !row.subject.startsWith(CONNECT));
  return groupBy(written, ({ subject, text }) => {
    const prose = `${subject} ${text}`.split(/\s+/).filter((piece) => !/@|:\/\/|\[secret\]/.test(piece));
    return [...termsOf(prose.join(" "))].filter((word) => /^\p{L}.{2,29}$/u.test(word));
  });
}
