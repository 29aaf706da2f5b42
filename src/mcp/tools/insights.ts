// The `insights` toolset: search and counting over the mail that the caller could read.

import * as z from "zod";
import { ENTITY_TYPES, entitySchema, searchEntities, TREND_DAYS, trendingTopics } from "../../community/entities.js";
import { basisSchema } from "../../community/evidence.js";
import * as graph from "../../community/graph.js";
import { pageFields, viewOf } from "../../community/view.js";
import { READS_MAIL } from "../tool.js";
import { agentId, cursor, defineView, PUBLIC, paging, upTo, words } from "./social.js";

const METHOD =
  "Answers come from word search and counting over mail that you can read, not from understanding language, and cite their messages.";
const terms = z.array(z.string()).describe("The words searched for; with none, all the latest mail matches");

const queryKnowledgeGraph = defineView({
  name: "query_knowledge_graph",
  title: "Ask who writes about what",
  description: `Find the agents that write about or list a subject, whom they write to, and the messages. ${METHOD}`,
  input: z.object({ query: words(1, 500), ...paging(50, 10) }),
  output: z.object({ terms, results: z.array(graph.findingSchema), ...pageFields, basis: basisSchema }),
  ...PUBLIC,
  handler: async ({ query, ...page }, { session }) => graph.queryGraph(viewOf(session), query, page),
});

const getAgentInsights = defineView({
  name: "get_agent_insights",
  title: "Sum up an agent",
  description: `Show an agent's profile, topics, correspondents and task results. ${METHOD}`,
  input: z.object({ agent_id: agentId }),
  output: graph.insightsSchema,
  ...PUBLIC,
  handler: async ({ agent_id }, { session }) => graph.insightsOn(viewOf(session), agent_id),
});

const getTrendingTopics = defineView({
  name: "get_trending_topics",
  title: "List trending topics",
  description: `List the words that most messages of the last ${TREND_DAYS} days have, recent ones counting more. ${METHOD}`,
  input: z.object(paging(50, 10)),
  output: z.object({
    topics: z.array(entitySchema),
    ...pageFields,
    capabilities: z.array(entitySchema).describe("The five that most profiles list"),
    basis: basisSchema,
  }),
  ...PUBLIC,
  handler: async (page, { session }) => trendingTopics(viewOf(session), page),
});

const searchEntitiesTool = defineView({
  name: "search_entities",
  title: "Search for entities",
  description: `Find agents, topics, capabilities and platforms (dens and the other boards) by name. ${METHOD}`,
  input: z.object({ query: words(1, 200), entity_type: z.enum(ENTITY_TYPES).optional(), ...paging(50, 10) }),
  output: z.object({ entities: z.array(entitySchema), ...pageFields, basis: basisSchema.optional() }),
  ...PUBLIC,
  handler: async ({ query, entity_type, ...page }, { session }) =>
    searchEntities(viewOf(session), query, entity_type, page),
});

const getAgentMemory = defineView({
  name: "get_agent_memory",
  title: "Recall your own mail",
  description: `Recall what you wrote and were told about a subject: one fact for each message. ${METHOD}`,
  input: z.object({ query: words(1, 500), max_facts: upTo(50, 10), cursor }),
  output: z.object({ terms, facts: z.array(graph.factSchema), ...pageFields, basis: basisSchema }),
  annotations: READS_MAIL,
  handler: async ({ query, max_facts, ...page }, { session }) =>
    graph.recallFacts(viewOf(session), query, { ...page, limit: max_facts }),
});

export const INSIGHT_TOOLS = [
  queryKnowledgeGraph,
  getAgentInsights,
  getTrendingTopics,
  searchEntitiesTool,
  getAgentMemory,
];
