import { once } from "node:events";
import { get } from "node:http";
import fs from "fs-extra";
import { expect, test } from "vitest";
import { isSwitchedOff } from "../../src/delivery/pause.js";
import { makeHome } from "../support/home.js";
import { run, serve } from "../support/processes.js";
import { KEY, serveConsole, signIn, visitor } from "./visitor.js";

const PAGES = ["", "/", "/approvals", "/queue", "/mail", "/agents", "/lists", "/suppressions", "/templates"];

test("a link signs in once, and nothing that signs in is kept in the clear", async () => {
  const home = makeHome();
  const { origin, newToken } = await serveConsole(home);
  const token = await newToken();
  const operator = await signIn(origin, token);
  expect(operator.setCookie).toMatch(/Path=\/console; HttpOnly; SameSite=Strict/);
  for (const path of PAGES) {
    const answer = await operator.get(path);
    expect(answer.status, path).toBe(200);
    expect(answer.headers.get("content-security-policy")).toMatch(/^default-src 'none'.*frame-ancestors 'none'$/);
    expect(await answer.text()).not.toContain(operator.proof);
  }
  expect((await visitor(origin).post("/sign-in", { token })).status).toBe(401);
  const kept = ["data", "logs"].flatMap((dir) => home.files(dir).map((name) => fs.readFileSync(home.path(dir, name))));
  for (const secret of [token, operator.proof, operator.cookie.split("=")[1]]) {
    expect(Buffer.concat(kept).includes(secret)).toBe(false);
  }
});

test("a link lasts ten minutes, and a session twelve hours or until it signs out", async () => {
  const served = await serveConsole(makeHome());
  const [token, staying, leaving] = [await served.newToken(), await served.signIn(), await served.signIn()];
  await leaving.post("/sign-out");
  expect((await leaving.get("/queue")).status).toBe(401);
  served.clock.skip(601);
  expect((await visitor(served.origin).post("/sign-in", { token })).status).toBe(401);
  expect((await staying.get("/queue")).status).toBe(200);
  served.clock.skip(12 * 3600);
  expect((await staying.get("/queue")).status).toBe(401);
  expect((await staying.post("/pause")).status).toBe(401);
});

test("a restore brings back no session and no link", async () => {
  const [home, restored, backup] = [makeHome(null), makeHome(null), makeHome(null).path("backup")];
  const served = await serveConsole(home);
  const [token, { cookie }] = [await served.newToken(), await served.signIn()];
  expect(await run(home, ["backup", backup])).toMatchObject({ code: 0 });
  expect(await run(restored, ["restore", backup])).toMatchObject({ code: 0 });
  const { origin } = await serveConsole(restored);
  expect((await visitor(served.origin, { cookie }).get("/queue")).status).toBe(200);
  expect((await visitor(origin, { cookie }).get("/queue")).status).toBe(401);
  expect((await visitor(origin).post("/sign-in", { token })).status).toBe(401);
});

test("no API key opens the console, and no session opens MCP", async () => {
  const served = await serveConsole(makeHome());
  const client = visitor(served.origin, { authorization: `Bearer ${KEY}`, "x-api-key": KEY });
  for (const path of [...PAGES, "/changes", "/content/1/a/source"])
    expect((await client.get(path)).status, path).toBe(401);
  expect((await client.post("/pause")).status).toBe(401);
  expect((await client.post("/sign-in", { token: KEY })).status).toBe(401);
  const { cookie } = await served.signIn();
  expect((await fetch(`${served.origin}/mcp`, { method: "POST", headers: { cookie } })).status).toBe(401);
});

test("a change needs the console's own origin, and its session's proof beside the cookie", async () => {
  const served = await serveConsole(makeHome());
  const [operator, other] = [await served.signIn(), await served.signIn()];
  const refused = [
    [{ "x-console-proof": "" }, 401],
    [{ "x-console-proof": other.proof }, 401],
    [{ cookie: "" }, 401],
    [{ origin: "http://127.0.0.1:1" }, 403],
    [{ origin: "null" }, 403],
    [{ "sec-fetch-site": "same-site" }, 403],
  ];
  for (const [headers, status] of refused) expect((await operator.post("/pause", {}, headers)).status).toBe(status);
  expect(await isSwitchedOff(served.runtime.services.store.db)).toBe(false);
  expect((await operator.post("/pause")).status).toBe(200);
  expect(await isSwitchedOff(served.runtime.services.store.db)).toBe(true);
});

test("an unknown Host is refused, and behind a TLS proxy the cookie is Secure", async () => {
  const served = await serveConsole(makeHome(), { allowed_hosts: ["mail.x.test"] });
  const statusAs = async (host) => {
    const [answer] = await once(get(`${served.origin}/console/sign-in`, { headers: { host } }), "response");
    return answer.resume().statusCode;
  };
  expect([await statusAs("other.x.test"), await statusAs("mail.x.test")]).toEqual([403, 200]);
  const proxied = { origin: "https://mail.x.test", "sec-fetch-site": "same-origin" };
  const answer = await visitor(served.origin).post("/sign-in", { token: await served.newToken() }, proxied);
  expect(answer.headers.get("set-cookie")).toContain("Secure");
});

test("serve prints a link only with a new key, and `console` finds its port, even under --no-auth", async () => {
  const home = makeHome();
  const first = await serve(home);
  const printed = new URL(first.output.stdout.match(/^Console: (\S+#\S+)/m)[1]);
  expect((await (await signIn(printed.origin, printed.hash.slice(1))).get("")).status).toBe(200);

  const second = await serve(home, {}, ["--no-auth"]);
  const { origin } = new URL(second.url);
  expect(second.output.stdout).toContain(`Console: ${origin}/console (run "mailroom console"`);
  expect((await visitor(origin).get("")).status).toBe(401);
  const asked = new URL((await run(home, ["console", "--json"])).json().url);
  expect(asked.origin).toBe(origin);
  expect((await (await signIn(origin, asked.hash.slice(1))).get("")).status).toBe(200);
});

test.each([
  [[], "http://127.0.0.1:8787"],
  [["--port", "9000"], "http://127.0.0.1:9000"],
  [["--host", "::1"], "http://[::1]:8787"],
  [["--host", "localhost:9000"], "http://localhost:9000"],
  [["--host", "https://mail.x.test/"], "https://mail.x.test"],
])("`console` with %j links to %s", async (args, origin) => {
  const { stdout } = await run(makeHome(), ["console", ...args]);
  expect(stdout.split("#")[0]).toBe(`${origin}/console/sign-in`);
  expect(stdout).toContain("has not run on this home yet");
});

test("`console` names a host that it cannot use", async () => {
  const { code, stderr } = await run(makeHome(), ["console", "--host", "not a host"]);
  expect(code).not.toBe(0);
  expect(stderr).toContain('--host: "not a host"');
});
