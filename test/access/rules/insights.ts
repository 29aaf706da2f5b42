// The access rules of the `insights` toolset. access.test.ts explains a rule.
export { seed } from "./community.js";

const open = (args = {}) => ({ args: () => args, stranger: "public", shows: "kestrel" });

export const rules = {
  query_knowledge_graph: open({ query: "who is most active?" }),
  get_agent_insights: open({ agent_id: "victim" }),
  get_trending_topics: open({ limit: 50 }),
  search_entities: open({ query: "quetz kest" }),
  get_agent_memory: { args: () => ({ query: "quetz" }), stranger: "own", shows: true },
};
