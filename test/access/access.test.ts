// Tries every tool, resource and route as another agent, with no key, with a revoked key and with a read-only key.
//
// rules/TOOLSET.ts exports `rules`, with a rule or a list of them for each tool. It may export `seed(world)`, which
// gives the victim something of that toolset's, with SECRET in it, and whose result is merged into the world.
//
// A rule:
//   args(world, who)  The arguments, aimed at what is the victim's. `who` is "stranger" or "victim".
//   stranger          What another agent gets: an error code, or "own" for a success that is about itself alone, or
//                     "public" for what `shows` says, which may then name the victim's address.
//   shows             true when the victim's result has SECRET in it, or else the text that it has.
//   changes           true when it changes the ledger, so that a read-only key is refused. "if it may" when a read-only
//                     key is served without the change.
//   settings          Those that the tool needs.
//   keyless           true when those settings open it to a caller with no key.
import { describe, expect, test } from "vitest";
import { createApp } from "../../src/http/app.js";
import { RESOURCE_TEMPLATES, RESOURCES } from "../../src/mcp/resources.js";
import { loadTools, TOOLSETS } from "../../src/mcp/toolsets.js";
import { ask, withKey } from "../http/agents.js";
import { connect, REVISIONS, serveHere } from "../http/clients.js";
import * as resources from "./resources.js";
import * as routes from "./routes.js";
import { makeWorld, SECRET } from "./world.js";

const NO_ROUTE = "no route";

const files = import.meta.glob("./rules/*.ts", { eager: true });
const casesOf = ({ rules, seed }) =>
  Object.entries(rules).flatMap(([name, some]) => [some].flat().map((rule) => [name, rule, seed]));

/** `open(server)` gives a function that makes the call, and gives its `outcome` ("ok" or an error code) and `text`. */
async function tryAsEveryone(rule, seed, open) {
  const world = await makeWorld(rule.settings);
  Object.assign(world, await seed?.(world));
  expect(rule.shows || rule.changes, "a rule must say what the rightful call does").toBeTruthy();
  const shown = rule.shows === true ? SECRET : rule.shows;
  const argsFor = (who) => rule.args?.(world, who) ?? {};

  // These two get in first, so that they have a session when the key goes.
  const keyless = { ...world.victim };
  const outsiders = [...(rule.keyless ? [] : [await open(keyless)]), await open(world.revoked)];
  keyless.headers = {};
  await world.revoke();
  const before = await world.ledger();
  for (const outsider of outsiders) {
    const { outcome, text } = await outsider(argsFor("victim"));
    expect(outcome, text).toBe("unauthorized");
    expectNoLeak(world, text);
  }

  const asReader = await (await open(world.reader))(argsFor("victim"));
  expect(asReader.outcome, asReader.text).toBe(rule.changes === true ? "read_only" : "ok");
  if (rule.changes !== true) expect(asReader.text).toContain(shown);
  expect(await world.ledger()).toEqual(before);

  const view = await world.viewOf(world.victim);
  const asStranger = await (await open(world.stranger))(argsFor("stranger"));
  expect(asStranger.outcome, asStranger.text).toBe(["own", "public"].includes(rule.stranger) ? "ok" : rule.stranger);
  if (rule.stranger === "public") expect(asStranger.text).toContain(shown);
  if (rule.stranger !== "own" || !rule.changes) expect(await world.ledger()).toEqual(before);
  await world.stranger.session.flush();
  const known = [argsFor("stranger"), rule.stranger === "public" && world.victim.address];
  expectNoLeak(world, asStranger.text + JSON.stringify(await world.viewOf(world.stranger)), known);
  expect(await world.viewOf(world.victim)).toEqual(view);

  const untouched = await world.ledger();
  const asVictim = await (await open(world.victim))(argsFor("victim"));
  expect(asVictim.outcome, asVictim.text).toBe("ok");
  if (shown) expect(asVictim.text).toContain(shown);
  if (rule.changes) expect(await world.ledger()).not.toEqual(untouched);
  else expect(await world.ledger()).toEqual(untouched);
}

function expectNoLeak(world, text, given = {}) {
  const known = decodeURIComponent(JSON.stringify(given));
  for (const word of [SECRET, btoa(SECRET), world.victim.address, ...world.privateIds])
    if (!known.includes(word)) expect(text).not.toContain(word);
}

const outcomeIn = (text) => ({ outcome: text.match(/"error":\{"code":"(\w+)"/)?.[1] ?? "unknown", text });

const overMcp = (revision, request) => async (server) => {
  const { client } = await connect(revision, server);
  return (args) =>
    request(client, args).then(
      (result) =>
        result.isError ? outcomeIn(result.content[0].text) : { outcome: "ok", text: JSON.stringify(result) },
      (error) => outcomeIn(`${error.message} ${JSON.stringify(error.data)}`),
    );
};

const overRest = (method) => async (server) => async (args) => {
  const { status, text } = await ask(server, method, ...args);
  return status === 200 ? { outcome: "ok", text } : outcomeIn(text);
};

async function routesOfApp() {
  const { runtime } = await serveHere({ toolsets: ["all"] });
  const { app } = await createApp(runtime, "the-owner-key", () => "");
  return [...new Set(app.routes.map(({ method, path }) => `${method} ${path}`))];
}

const hasOwnGuard = (route) => routes.KEYLESS_PREFIXES.some((prefix) => `${route}/`.includes(` ${prefix}/`));
const sorted = (names) => [...names].sort();

describe("nothing lacks a rule", () => {
  test.each(Object.keys(TOOLSETS))("each tool of %s has one in that toolset's file", async (toolset) => {
    const names = (await TOOLSETS[toolset]()).map(({ name }) => name);
    expect(sorted(Object.keys(files[`./rules/${toolset}.ts`]?.rules ?? {}))).toEqual(sorted(names));
  });

  test("each tool that is served has one", async () => {
    const names = (await loadTools({ toolsets: ["all"] })).map(({ name }) => name);
    expect(sorted(Object.values(files).flatMap(({ rules }) => Object.keys(rules)))).toEqual(sorted(names));
  });

  test("each resource and template has one", () => {
    const names = [...RESOURCES, ...RESOURCE_TEMPLATES].map((one) => one.uri ?? one.uriTemplate);
    expect(sorted(Object.keys(resources.rules))).toEqual(sorted(names));
  });

  test("each route has one", async () => {
    const ruled = [...Object.keys(routes.rules), ...routes.OPEN, ...routes.OWNER_ONLY, ...routes.TRIED_THROUGH_OTHERS];
    expect(sorted(ruled)).toEqual(sorted((await routesOfApp()).filter((route) => !hasOwnGuard(route))));
  });
});

describe.each(REVISIONS)("in MCP of %s", (revision) => {
  test.each(Object.values(files).flatMap(casesOf))("%s serves only its rightful caller", (name, rule, seed) =>
    tryAsEveryone(
      rule,
      seed,
      overMcp(revision, (client, args) => client.callTool({ name, arguments: args })),
    ),
  );

  test("with public tools on, a caller with no key gets those, and nothing else", async () => {
    const world = await makeWorld({ public_tools: true, public_library: true, address_requests_per_minute: 0 });
    for (const { seed } of Object.values(files)) Object.assign(world, await seed?.(world));
    const before = await world.ledger();
    const keyless = withKey(world.server);
    const call = await overMcp(revision, (client, request) => client.callTool(request))(keyless);
    for (const [name, rule] of Object.values(files).flatMap(casesOf)) {
      const args = rule.args?.(world, "victim") ?? {};
      const { outcome, text } = await call({ name, arguments: args });
      expect(outcome, `${name}: ${text}`).toBe(rule.stranger === "public" ? "ok" : "unauthorized");
      if (rule.stranger === "public") expect(text).toContain(rule.shows);
      expectNoLeak(world, text, [args, world.victim.address]);
    }
    const read = await overMcp(revision, (client, uri) => client.readResource({ uri }))(keyless);
    for (const [, rule] of casesOf(resources)) expect((await read(rule.args(world))).outcome).toBe("unauthorized");
    for (const [name, rule] of casesOf(routes))
      expect((await ask(keyless, name.split(" ")[0], ...rule.args(world, "victim"))).status).toBe(401);
    for (const route of routes.OWNER_ONLY) expect((await ask(keyless, ...route.split(" "))).status).toBe(401);
    expect(await world.ledger()).toEqual(before);
  });

  test.each(casesOf(resources))("%s is read only by its rightful caller", (_name, rule, seed) =>
    tryAsEveryone(
      rule,
      seed,
      overMcp(revision, (client, uri) => client.readResource({ uri })),
    ),
  );

  test.each(casesOf(resources))("%s can be watched only by one who may read it", async (_name, rule) => {
    const world = await makeWorld();
    const watch = overMcp(revision, async (client, uri) =>
      revision === "2025"
        ? client.subscribeResource({ uri })
        : (await client.listen({ resourceSubscriptions: [uri] })).honoredFilter,
    );
    const outcomeFor = async (who) => (await (await watch(who))(rule.args(world))).outcome;
    expect(await outcomeFor(world.victim)).toBe("ok");
    expect(await outcomeFor(world.stranger)).toBe(rule.stranger === "own" ? "ok" : rule.stranger);
  });
});

describe("over plain HTTP", () => {
  test.each(casesOf(routes))("%s serves only its rightful caller", (name, rule, seed) =>
    tryAsEveryone(rule, seed, overRest(name.split(" ")[0])),
  );

  /** The status that each caller gets, once it is known that nothing leaked or changed. */
  async function statusesAt(world, route, callers) {
    const [method, pattern] = route.split(" ");
    const path = pattern.replace(/:\w+(\{.*?\})?\??|\*/g, world.waiting.id);
    const before = await world.ledger();
    const statuses = [];
    for (const caller of callers) {
      const { status, text } = await ask(caller, method, path);
      expectNoLeak(world, text, path);
      statuses.push(text.includes("Nothing is here. MCP is at") ? NO_ROUTE : status);
    }
    expect(await world.ledger(), route).toEqual(before);
    return statuses;
  }

  async function worldAndCallers() {
    const world = await makeWorld({ address_requests_per_minute: 0 });
    await world.revoke();
    return [world, [withKey(world.server), world.revoked, world.stranger, world.reader, world.victim]];
  }

  test.each(routes.OPEN)("%s is the same for everyone", async (route) => {
    const [world, callers] = await worldAndCallers();
    const statuses = await statusesAt(world, route, [...callers, world.server]);
    expect(new Set(statuses).size).toBe(1);
    expect(statuses).not.toContain(401);
  });

  test.each(routes.OWNER_ONLY)("%s is the owner's alone", async (route) => {
    const [world, callers] = await worldAndCallers();
    expect(await statusesAt(world, route, callers)).toEqual([401, 401, 403, 403, 403]);
    expect((await ask(world.server, ...route.split(" "))).status).toBe(200);
  });

  test("no API key, not even the owner's, opens a route that has a guard of its own", async () => {
    const [world, callers] = await worldAndCallers();
    const patterns = [
      ...(await routesOfApp()).filter(hasOwnGuard),
      ...routes.KEYLESS_PREFIXES.map((path) => `ALL ${path}`),
    ];
    for (const route of patterns.flatMap((one) => ["GET", "POST"].map((method) => one.replace(/^ALL/, method)))) {
      const statuses = await statusesAt(world, route, [...callers, world.server]);
      const [keyless] = statuses;
      // What no guard of its own takes falls through to the key check, and then to the app's 404.
      const expected = statuses.at(-1) === NO_ROUTE ? [401, 401, ...Array(4).fill(NO_ROUTE)] : Array(6).fill(keyless);
      expect(statuses, route).toEqual(expected);
    }
  });
});
