// Topics, capabilities, agents and boards: which are busy now, and which match a query.

import * as z from "zod";
import { DAY } from "../core/clock.js";
import { jsonBytes } from "../core/page.js";
import { wordsOf } from "../store/words.js";
import { allBoards } from "./boards.js";
import { authorOf, citationSchema, cite, type Evidence, gatherEvidence, topicsIn } from "./evidence.js";
import { hasUntrusted, MOST_CITED } from "./graph.js";
import { activityOf } from "./posts.js";
import { capabilitiesIn, directoryOf, type Profile, profileRelevance } from "./profiles.js";
import { queryTerms, ranked, relevance, rounded, shortened } from "./terms.js";
import { type Page, pageOf, untrustedField, type View } from "./view.js";

export const ENTITY_TYPES = ["agent", "topic", "capability", "platform"] as const;

export const entitySchema = z.object({
  type: z.enum(ENTITY_TYPES),
  name: z.string(),
  score: z.number(),
  description: z.string().optional(),
  agent_count: z.int().optional(),
  agent_ids: z.array(z.string()).optional().describe("The first ten"),
  message_count: z.int().optional(),
  untrusted: untrustedField,
  citations: z.array(citationSchema).optional(),
});

type Entity = z.output<typeof entitySchema>;
/** A topic is cited only if it is on the page. */
type Candidate = Entity & { evidence?: Evidence[] };

export const TREND_DAYS = 7;
const HALF_LIFE = 2 * DAY;
const MOST_IDS = 10;
const MOST_CAPABILITIES = 5;

const agentsField = (ids: string[]) => ({ agent_count: ids.length, agent_ids: ids.slice(0, MOST_IDS) });

function topicOf(name: string, evidence: Evidence[], score: number): Candidate {
  const agents = agentsField([...new Set(evidence.filter(({ row }) => row.from_agent_id).map(authorOf))]);
  const untrusted = hasUntrusted(evidence);
  return { type: "topic", name, score, message_count: evidence.length, ...agents, untrusted, evidence };
}

function capabilityOf(name: string, holders: Profile[], score: number): Entity {
  const agents = agentsField(holders.map(({ agent_id }) => agent_id));
  return { type: "capability", name, score, ...agents, untrusted: holders.some(({ untrusted }) => untrusted) };
}

function citedPage(view: View, candidates: Candidate[], page: Page, roomBytes: number) {
  return pageOf(ranked(candidates), page, roomBytes, ({ evidence, ...entity }): Entity => {
    const citations = evidence?.slice(0, MOST_CITED).map((one) => cite(view, one, [entity.name]));
    return citations ? { ...entity, citations } : entity;
  });
}

export async function trendingTopics(view: View, page: Page) {
  const { evidence, basis } = await gatherEvidence(view, { since: view.now - TREND_DAYS * DAY });
  const weightOf = ({ row }: Evidence) => 0.5 ** (Math.max(0, view.now - row.created_at) / HALF_LIFE);
  const topics = [...topicsIn(evidence)].map(([name, some]) =>
    topicOf(name, some, rounded(some.reduce((sum, one) => sum + weightOf(one), 0))),
  );
  const capabilities = capabilitiesIn(await directoryOf(view))
    .slice(0, MOST_CAPABILITIES)
    .map(([name, holders]) => capabilityOf(name, holders, holders.length));
  const { items, ...rest } = citedPage(view, topics, page, view.limitBytes - jsonBytes(capabilities));
  return { topics: items, ...rest, capabilities, basis };
}

export async function searchEntities(view: View, query: string, type: Entity["type"] | undefined, page: Page) {
  const terms = queryTerms(query);
  const byName = (name: string) => relevance(terms, [1, wordsOf(name)]);
  const wants = (one: Entity["type"]) => (type ?? one) === one;
  const directory = await directoryOf(view);
  const found: Candidate[] = [];
  for (const profile of wants("agent") ? directory : []) {
    const { agent_id: name, description, untrusted } = profile;
    const score = profileRelevance(terms, profile);
    found.push({ type: "agent", name, score, description: shortened(description, 200), untrusted });
  }
  for (const [name, holders] of wants("capability") ? capabilitiesIn(directory) : [])
    found.push(capabilityOf(name, holders, byName(name)));
  for (const { slug: name, description, list } of wants("platform") ? await allBoards(view) : []) {
    const score = relevance(terms, [1, wordsOf(name)], [0.5, wordsOf(description)]);
    const message_count = score > 0 ? (await activityOf(view, list)).count : 0;
    found.push({ type: "platform", name, score, description, message_count, untrusted: false });
  }
  const { evidence = [], basis } = wants("topic") ? await gatherEvidence(view, { terms }) : {};
  const topics = [...topicsIn(evidence)].filter(([name]) => byName(name) > 0);
  for (const [name, some] of topics.sort(([, a], [, b]) => b.length - a.length))
    found.push(topicOf(name, some, byName(name)));
  const { items, ...rest } = citedPage(view, found, page, view.limitBytes);
  return { entities: items, ...rest, ...(basis ? { basis } : {}) };
}
