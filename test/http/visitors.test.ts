import { expect, test } from "vitest";
import { makeHome } from "../support/home.js";
import { overHttp, run, serve } from "../support/processes.js";
import { addAgent, ask, begin, ping, withKey } from "./agents.js";

const whoIs = async (server) => (await (await overHttp(server)).call("account_get")).agent_id;

test("a key in either header is its agent, until it is rotated", async () => {
  const home = makeHome();
  const [{ api_key }, server] = [await addAgent(home, "ada"), await serve(home)];
  const ada = withKey(server, api_key);
  expect(await whoIs(ada)).toBe("ada");
  expect(await whoIs({ url: server.url, headers: { Authorization: `bearer ${api_key}` } })).toBe("ada");
  expect(await whoIs(server)).toBe("owner");
  expect((await ask(ada, "GET", "/metrics")).status).toBe(403);
  const id = await begin(ada);
  expect(await ping(ada, id)).toBe(200);
  await run(home, ["agent", "rotate-key", "ada"]);
  expect(await ping(ada, id)).toBe(401);
});

test("a session serves only the key that began it, and one agent's sessions displace only its own", async () => {
  const home = makeHome();
  const keys = [await addAgent(home, "ada"), await addAgent(home, "bob")];
  keys.push((await run(home, ["agent", "add-key", "ada", "--read-only", "--json"])).json());
  const server = await serve(home, { max_sessions: 4 });
  const [ada, bob, reader] = keys.map(({ api_key }) => withKey(server, api_key));
  const id = await begin(ada);
  expect(await Promise.all([bob, reader, server, withKey(server)].map((one) => ping(one, id)))).toEqual([
    404, 404, 404, 401,
  ]);
  expect((await ask(bob, "DELETE", "/mcp", undefined, { "mcp-session-id": id })).status).toBe(404);
  const first = await begin(bob);
  for (let count = 0; count < 8; count++) await begin(bob);
  expect([await ping(ada, id), await ping(bob, first)]).toEqual([200, 404]);
});

test("with --no-auth, no key is the owner, a key is its agent, and a bad key is nobody", async () => {
  const home = makeHome();
  const [{ api_key }, server] = [await addAgent(home, "ada"), await serve(home, {}, ["--no-auth"])];
  expect([await whoIs(server), await whoIs(withKey(server, api_key))]).toEqual(["owner", "ada"]);
  expect(await ping(server, await begin(withKey(server, api_key)))).toBe(404);
  expect(await ping(withKey(server, "wrong"), "any")).toBe(401);
});
