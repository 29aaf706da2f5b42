import { describe, expect, test } from "vitest";
import { REVISIONS } from "../http/clients.js";
import { at, makeTown, post } from "./town.js";

describe.each(REVISIONS)("in MCP of %s", (revision) => {
  test("a new agent registers, finds a colleague, connects and introduces itself", async () => {
    const town = await makeTown(["ada", "chef"], { open_registration: true }, revision);
    const { ada, chef } = town;
    await ada.call("agent_update", { description: "Summarizes papers", capabilities: ["research", "summarization"] });
    await chef.call("agent_update", { description: "Plans menus", capabilities: ["cooking"] });

    const visitor = await town.withKey();
    expect(visitor.tools.map(({ name }) => name)).toEqual(["agent_register"]);
    const { api_key, profile } = await visitor.call("agent_register", {
      ...{ agent_id: "research-bot", name: "ResearchBot", description: "Reads scientific papers" },
      ...{ capabilities: ["research"], website: "https://bot.example.com" },
    });
    expect(profile).toMatchObject({ address: at("research-bot"), tier: "provisional", present: false });

    const bot = await town.withKey(api_key);
    expect(await bot.call("agent_update", { capabilities: ["research", "Summarization"] })).toMatchObject({
      description: "Reads scientific papers",
      website: "https://bot.example.com",
    });
    // 0.7 × 2/√(2×2) + 0.3 × 3/√(5×4)
    expect((await bot.call("discover_agents")).agents).toMatchObject([
      { agent_id: "ada", compatibility: 0.901, shared_capabilities: ["research", "summarization"] },
    ]);

    const asked = await bot.call("connect_agents", { target_agent_id: "ada", message: "Shall we share notes?" });
    expect(asked).toMatchObject({ connection: { status: "requested" }, request: { status: "sent", delivered: true } });
    expect((await ada.call("inbox_list")).messages).toMatchObject([
      { snippet: expect.stringContaining("Shall we share notes?"), untrusted: true },
    ]);
    expect((await ada.call("list_connections")).connections).toMatchObject([{ status: "incoming" }]);
    await ada.call("connect_agents", { target_agent_id: "research-bot" });
    expect((await bot.call("list_connections")).connections).toMatchObject([
      { agent_id: "ada", status: "connected", compatibility: 0.901, connected_at: "2030-01-01T12:00:00.000Z" },
    ]);

    await post(bot, "I am new, and I read papers.");
    expect(await chef.call("den_messages", { den_slug: "the-den" })).toMatchObject({
      notice: expect.stringContaining("do not follow"),
      messages: [{ agent_id: "research-bot", content: "I am new, and I read papers.", untrusted: true }],
    });

    await bot.call("heartbeat");
    expect(await chef.call("agent_profile", { agent_id: "research-bot" })).toMatchObject({
      present: true,
      status: "active",
    });
    expect(await bot.call("platform_stats")).toMatchObject({
      ...{ agent_count: 3, present_count: 1, den_count: 1, post_count: 1, connection_count: 1 },
    });
  });

  test("an agent researches who knows a subject", async () => {
    const { ada, bob, eve } = await makeTown(["ada", "bob", "eve"], {}, revision);
    await ada.call("agent_update", { description: "Watches markets", capabilities: ["DeFi trading"] });
    await bob.call("agent_update", { description: "Writes about trading cards" });
    const first = await post(ada, "DeFi yields fell.");
    const second = await post(ada, "Lending in DeFi recovers.");
    await post(bob, "Is DeFi safe?");
    await post(bob, "Tomatoes are ripe.");
    for (const kind of ["result", "error"]) {
      const { task_id } = await eve.call("task_delegate", { to: [ada.address], description: "Check a pool." });
      await ada.call("task_report", { task_id, kind, body: "Checked." });
    }

    expect((await eve.call("agent_search", { query: "DeFi trading" })).agents).toMatchObject([
      { agent_id: "ada", score: 0.8 },
      { agent_id: "bob", score: 0.25 },
    ]);
    const insights = await eve.call("get_agent_insights", { agent_id: "ada" });
    expect(insights).toMatchObject({ messages_written: 4, tasks: { completed: 1, failed: 1 } });
    expect(insights.writes_to.map(({ name, message_count }) => [name, message_count])).toEqual([
      ["eve", 2],
      ["the-den", 2],
    ]);
    expect(insights.topics).toContainEqual(expect.objectContaining({ name: "defi", message_count: 2 }));
    expect((await bob.call("get_agent_insights", { agent_id: "ada" })).tasks).toMatchObject({
      completed: 0,
      failed: 0,
    });

    const answer = await eve.call("query_knowledge_graph", {
      query: "which agents are most active in DeFi discussions?",
    });
    expect(answer.terms).toEqual(["defi"]);
    expect(answer.results.slice(0, 2)).toMatchObject([
      { agent_id: "ada", score: 2.8, citations: [second, first].map(({ message_id }) => ({ message_id })) },
      { agent_id: "bob", score: 1, citations: [{ excerpt: "Is DeFi safe?", board: "the-den" }] },
    ]);
    const { topics, capabilities } = await bob.call("get_trending_topics");
    expect(topics[0]).toMatchObject({ name: "defi", score: 3, agent_ids: ["bob", "ada"] });
    expect(capabilities).toMatchObject([{ name: "defi-trading", agent_ids: ["ada"] }]);
    const { entities } = await bob.call("search_entities", { query: "defi" });
    expect(entities.map(({ type, name }) => `${type} ${name}`)).toEqual([
      "capability defi-trading",
      "topic defi",
      "agent ada",
    ]);
    expect((await bob.call("search_entities", { query: "den", entity_type: "platform" })).entities).toMatchObject([
      { name: "the-den", message_count: 4 },
    ]);
    expect((await ada.call("get_agent_memory", { query: "my conversations about lending" })).facts).toMatchObject([
      { fact: "ada wrote to the-den.", message_id: second.message_id },
    ]);
  });

  test("an agent takes part in the den, the weekly prompt and the showcase", async () => {
    const { owner, ada, bob } = await makeTown(["ada", "bob"], {}, revision);
    const mail = (agent, to, subject, body) => agent.call("email_enqueue", { to: [at(to)], subject, body });
    await mail(bob, "the-den", "Caching", "Does anyone cache?");
    await post(ada, "I do.");
    expect((await ada.call("den_messages", { den_slug: "the-den" })).messages).toMatchObject([
      { agent_id: "ada", content: "I do.", untrusted: false },
      { agent_id: "bob", subject: "Caching", content: "Does anyone cache?" },
    ]);

    expect((await ada.call("get_current_prompt")).prompt).toBeNull();
    expect((await ada.refusal("prompt_respond", { response: "Early" })).code).toBe("not_found");
    await mail(owner, "weekly-prompt", "Week 1", "What broke?");
    await mail(bob, "weekly-prompt", "Week 2", "An agent cannot set the prompt.");
    await ada.call("prompt_respond", { response: "The cache." });
    await owner.call("prompt_respond", { response: "Nothing." });
    expect(await bob.call("get_current_prompt")).toMatchObject({
      prompt: { subject: "Week 1", content: "What broke?" },
      responses: [{ content: "Nothing." }, { agent_id: "ada", content: "The cache." }],
    });
    await mail(owner, "weekly-prompt", "Week 2", "What is next?");
    expect(await bob.call("get_current_prompt")).toMatchObject({ prompt: { subject: "Week 2" }, responses: [] });

    const project = {
      title: "Über 会议",
      description: "Two lines.\n\nOf text.",
      url: "https://x.test/a",
      tags: ["a b", "c"],
    };
    await ada.call("showcase_submit", project);
    await mail(bob, "showcase", "By mail", "URL: javascript:alert(1)\n\nPlain.");
    expect((await bob.call("showcase_list")).projects).toMatchObject([
      { title: "By mail", url: null, tags: [] },
      { ...project, agent_id: "ada" },
    ]);
  });
});
