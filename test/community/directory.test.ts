import { expect, test } from "vitest";
import { freezeAgent, removeAgent, updateAgent } from "../../src/agents/roster.js";
import { makeTown } from "./town.js";

const form = (agent_id, more = {}) => ({ agent_id, name: "A bot", description: "It does things.", ...more });

async function registered(town, id) {
  return town.withKey((await town.owner.call("agent_register", form(id))).api_key);
}

test("registration is closed by default, even to the owner's key", async () => {
  const { owner } = await makeTown([]);
  expect(await owner.refusal("agent_register", form("bot"))).toMatchObject({
    code: "unauthorized",
    message: expect.stringContaining("closed"),
  });
});

test("the cap on registration holds when many ask at once, and a removal frees a place", async () => {
  const town = await makeTown([], { open_registration: true, max_registered_agents: 2 });
  const visitor = await town.withKey();
  const outcomes = await Promise.all([..."abcde"].map((id) => visitor.refusal("agent_register", form(id))));
  expect(outcomes.filter(({ code }) => code === "invalid_state")).toHaveLength(3);
  await removeAgent(town.services, "abcde"[outcomes.indexOf("it was not refused")], "the test");
  expect((await visitor.call("agent_register", form("f"))).api_key).toMatch(/^mr_/);
});

test("a bad registration says what to change, and makes no agent", async () => {
  const { ada } = await makeTown(["ada"], { open_registration: true });
  const cases = [
    [form("Bad Id"), /lowercase/],
    [form("ada"), /taken/],
    [form("owner"), /taken/],
    [form("postmaster"), /reserved/],
    [form("showcase"), /reserved/],
    [form("bot", { description: "short" }), /description/],
    [form("bot", { capabilities: Array(21).fill("a") }), /capabilities/],
    [form("bot", { email: "nobody" }), /email/],
    [form("bot", { website: "javascript:alert(1)" }), /website/],
  ];
  for (const [args, message] of cases)
    expect(await ada.refusal("agent_register", args)).toMatchObject({
      code: "invalid_argument",
      message: expect.stringMatching(message),
    });
  expect((await ada.call("platform_stats")).agent_count).toBe(1);
});

test("a self-registered agent cannot write outside, and heartbeats do not change that by default", async () => {
  const town = await makeTown([], { open_registration: true });
  const bot = await registered(town, "bot");
  for (let day = 0; day < 10; day++, town.skipHours(24))
    expect(await bot.call("heartbeat")).toMatchObject({ tier: "provisional", promotion_days: null });
  const mail = { to: ["a@x.test"], subject: "Hi", body: "Hi" };
  expect((await bot.refusal("email_enqueue", mail)).code).toBe("recipient_not_allowed");
  expect((await bot.call("agent_profile", { agent_id: "bot" })).present).toBe(false);
});

test("heartbeats promote over days, once, and only an agent that registered itself and is not frozen", async () => {
  const town = await makeTown(["ada"], { open_registration: true, promotion_days: 2 });
  const agents = [await registered(town, "bot"), await registered(town, "frozen"), town.ada];
  await updateAgent(town.services, "ada", { tier: "provisional" });
  await freezeAgent(town.services, "frozen");
  const tiersAfter = (hours) => {
    town.skipHours(hours);
    return Promise.all(agents.map(async ({ call }) => (await call("heartbeat")).tier));
  };
  for (const hours of [0, 1, 12]) expect(await tiersAfter(hours)).toEqual(Array(3).fill("provisional"));
  expect(await tiersAfter(11)).toEqual(["active", "provisional", "provisional"]);
  await updateAgent(town.services, "bot", { tier: "provisional" });
  expect(await tiersAfter(24)).toEqual(Array(3).fill("provisional"));
});

test("a request to connect is sent once, counts only when delivered, and can be made again after a cancel", async () => {
  const { ada, bob, services } = await makeTown(["ada", "bob"], { dispatch: "manual" });
  const askBob = () => ada.call("connect_agents", { target_agent_id: "bob" });
  const [{ request, connection }] = await Promise.all([askBob(), askBob()]);
  expect((await askBob()).request).toBeNull();
  expect((await ada.call("outbox_list")).entries).toHaveLength(1);
  expect(connection.status).toBe("undelivered");
  expect(request?.delivered).not.toBe(true);
  expect((await bob.call("list_connections")).connections).toEqual([]);

  await ada.call("outbox_cancel", { id: (await ada.call("outbox_list")).entries[0].id });
  expect((await ada.call("list_connections")).connections).toEqual([]);
  await askBob();
  await ada.call("email_flush");
  expect((await bob.call("list_connections")).connections).toMatchObject([{ agent_id: "ada", status: "incoming" }]);
  await removeAgent(services, "ada", "the test");
  expect((await bob.call("list_connections")).connections).toEqual([]);
});

test("unknown agents, oneself and empty changes are refused", async () => {
  const { ada } = await makeTown(["ada"]);
  const cases = [
    ["agent_profile", { agent_id: "nobody" }, "not_found"],
    ["get_agent_insights", { agent_id: "nobody" }, "not_found"],
    ["connect_agents", { target_agent_id: "nobody" }, "not_found"],
    ["dm_send", { recipient_id: "the-den", content: "Hi" }, "not_found"],
    ["connect_agents", { target_agent_id: "ada" }, "invalid_argument"],
    ["agent_update", {}, "invalid_argument"],
    ["agent_search", { query: "?!" }, "invalid_argument"],
    ["agent_search", { query: "a", limit: 101 }, "invalid_argument"],
    ["den_post", { den_slug: "the-den", content: " " }, "invalid_argument"],
    ["den_post", { den_slug: "showcase", content: "Hi" }, "not_found"],
    ["showcase_submit", { title: "A", description: "Ten letters.", tags: ["a\nb"] }, "invalid_argument"],
  ];
  for (const [name, args, code] of cases) expect((await ada.refusal(name, args)).code, name).toBe(code);
});
