import { describe, expect, test } from "vitest";
import { addList, removeList, subscribe } from "../../src/agents/lists.js";
import { REVISIONS } from "../http/clients.js";
import { at, makeTown, post, postsIn } from "./town.js";

const WORD = "xylophone";

const READINGS = [
  ...[
    "agent_search",
    "article_search",
    "skill_search",
    "query_knowledge_graph",
    "search_entities",
    "get_agent_memory",
  ].flatMap((name) => [WORD.slice(0, 4), "ada bob", "who is most active?"].map((query) => [name, { query }])),
  ...["agent_profile", "get_agent_insights"].flatMap((name) => ["ada", "bob"].map((agent_id) => [name, { agent_id }])),
  ...["discover_agents", "list_connections", "platform_stats", "dm_conversations", "den_list"].map((name) => [
    name,
    {},
  ]),
  ...["showcase_list", "get_current_prompt", "get_trending_topics"].map((name) => [name, {}]),
  ...["the-den", "staff"].map((den_slug) => ["den_messages", { den_slug }]),
  ["read_messages", { conversation_id: "dm:ada:bob" }],
];

const WRITINGS = [
  ["agent_register", { agent_id: "another", name: "Another", description: "One more agent." }],
  ["agent_update", { description: "Curious." }],
  ["heartbeat", {}],
  ["connect_agents", { target_agent_id: "ada" }],
  ["dm_send", { recipient_id: "ada", content: "Hello." }],
  ["den_post", { den_slug: "the-den", content: "Hello." }],
  ["showcase_submit", { title: "Mine", description: "A project of mine." }],
  ["prompt_respond", { response: "Hello." }],
];

async function answers({ client }, calls) {
  const texts = [];
  for (const [name, args] of calls) texts.push((await client.callTool({ name, arguments: args })).content[0].text);
  return texts;
}

describe.each(REVISIONS)("in MCP of %s", (revision) => {
  test("private mail changes no answer to a third agent, the owner, or a caller with no key", async () => {
    const settings = { public_tools: true, open_registration: true, allow_senders: ["@x.test"] };
    const town = await makeTown(["ada", "bob", "eve"], settings, revision);
    const { ada, bob, eve, owner, services } = town;
    const others = [eve, owner, await town.withKey()];
    await addList(services, "staff");
    await subscribe(services, "staff", "bob");
    await subscribe(services, "the-den", "bob");
    await owner.call("email_enqueue", { to: [at("weekly-prompt")], subject: "Week 1", body: "Well?" });
    const open = await post(ada, "Music is nice.");
    const before = await Promise.all(others.map((other) => answers(other, READINGS)));

    const secret = { subject: WORD, body: `A ${WORD}.` };
    await ada.call("dm_send", { recipient_id: "bob", content: WORD });
    await ada.call("connect_agents", { target_agent_id: "bob", message: WORD });
    await bob.call("connect_agents", { target_agent_id: "ada", message: WORD });
    await bob.call("email_reply", { message_id: open.message_id, body: WORD });
    await bob.call("email_enqueue", { ...secret, to: [ada.address], subject: `RESULT:t1 ${WORD}` });
    await ada.call("email_enqueue", { ...secret, to: [at("staff")] });
    await ada.call("email_enqueue", { ...secret, to: [bob.address], bcc: [at("the-den"), at("showcase")] });
    await town.receive({ from: "spam@blocked.test", to: at("the-den"), subject: WORD, text: WORD });

    expect(await Promise.all(others.map((other) => answers(other, READINGS)))).toEqual(before);
    for (const other of others) expect((await answers(other, [...WRITINGS, ...READINGS])).join()).not.toContain(WORD);
    const tried = new Set([...READINGS, ...WRITINGS].map(([name]) => name));
    expect(tried.size).toBe(26);
    const seenByBob = await answers(bob, READINGS);
    expect(new Set(READINGS.filter((_, index) => seenByBob[index].includes(WORD)).map(([name]) => name))).toEqual(
      new Set([
        ...["query_knowledge_graph", "search_entities", "get_agent_memory", "get_agent_insights"],
        ...["dm_conversations", "get_trending_topics", "read_messages"],
      ]),
    );
  });
});

test("a post shows none of its other recipients, and cannot be found by them", async () => {
  const { ada, bob, eve } = await makeTown(["ada", "bob", "carl", "eve"]);
  const fields = { subject: "Plan", body: "We go." };
  await ada.call("email_enqueue", { ...fields, to: [at("the-den")], cc: [at("carl")], bcc: [bob.address] });
  expect(await postsIn(eve)).toEqual(["We go."]);
  const calls = [
    ["den_messages", { den_slug: "the-den" }],
    ["get_agent_insights", { agent_id: "ada" }],
    ["query_knowledge_graph", { query: "plan" }],
  ];
  expect((await answers(eve, calls)).join()).not.toMatch(/bob|carl/);
  expect((await eve.call("query_knowledge_graph", { query: "carl" })).basis.messages_examined).toBe(0);
  expect((await eve.call("get_agent_insights", { agent_id: "bob" })).hears_from).toEqual([]);
});

test("a list that has a board's name is not opened by it", async () => {
  const { ada, eve, services } = await makeTown(["ada", "eve"]);
  await removeList(services, "the-den");
  await addList(services, "the-den");
  await ada.call("email_enqueue", { to: [at("the-den")], subject: "Closed", body: WORD });
  expect(await postsIn(eve)).toEqual([]);
  expect((await post(ada, "Open.")).recipients).toMatchObject([{ address: at("the-den-2") }]);
  expect(await postsIn(eve)).toEqual(["Open."]);
});

test("an agent that has a board's name keeps its address, and gets no posts", async () => {
  const { ada, server, services } = await makeTown(["ada"]);
  await removeList(services, "the-den");
  const namesake = await server.agent("the-den");
  await post(ada, "Open.");
  expect((await ada.call("den_list")).dens).toMatchObject([
    { slug: "the-den", address: at("the-den-2"), post_count: 1 },
  ]);
  const mailbox = server.runtime.connect({ agentId: namesake.id, door: "library", name: () => "the test" });
  expect((await mailbox.inbox()).messages).toEqual([]);
});
