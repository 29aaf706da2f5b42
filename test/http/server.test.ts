import { statSync } from "node:fs";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { eventually, makeHome } from "../support/home.js";
import { overHttp, run, serve } from "../support/processes.js";
import { begin, INITIALIZE, ping } from "./agents.js";

// fetch will not set Host.
function post(server, headers, body = JSON.stringify(INITIALIZE)) {
  const all = { "content-type": "application/json", accept: "application/json, text/event-stream", ...headers };
  return new Promise((resolve, reject) => {
    request(server.url, { method: "POST", headers: all }, async (response) => {
      resolve({ status: response.statusCode, headers: response.headers, text: (await response.toArray()).join("") });
    })
      .on("error", reject)
      .end(body);
  });
}

test("the first serve makes a key that only its user can read, and shows it once", async () => {
  const home = makeHome();
  const first = await serve(home);
  const key = home.read("data/api-key").trim();
  expect(first.headers).toEqual({ Authorization: `Bearer ${key}` });
  expect(statSync(home.path("data/api-key")).mode & 0o777).toBe(0o600);
  const second = await serve(home);
  expect(second.output.stdout).not.toContain(key);
  expect((await post(second, { "x-api-key": key })).status).toBe(200);
});

test("a request needs the key, a known Host and a known Origin", async () => {
  const server = await serve(makeHome(), {
    api_key: "the-owner-key",
    allowed_hosts: "mail.test",
    allowed_origins: "https://app.test",
  });
  expect(server.output.stdout).not.toContain("the-owner-key");
  const keyless = await post(server, {});
  expect([keyless.status, JSON.parse(keyless.text).error.code]).toEqual([401, "unauthorized"]);
  expect(keyless.headers["www-authenticate"]).toMatch(/^Bearer/);
  const statusWith = async (headers) => (await post(server, { ...server.headers, ...headers })).status;
  expect(await statusWith({ Authorization: "Bearer wrong" })).toBe(401);
  for (const host of ["evil.test", "localhost.evil.test", "127.0.0.1.evil.test:80"])
    expect(await statusWith({ host })).toBe(403);
  for (const origin of ["https://evil.test", "null"]) expect(await statusWith({ origin })).toBe(403);
  expect(await statusWith({ host: "mail.test:443", origin: "https://app.test" })).toBe(200);
  expect((await fetch(server.url.replace("/mcp", "/healthz"))).status).toBe(200);
});

test("--no-auth works on loopback only", async () => {
  const refused = await run(makeHome(), ["serve", "--no-auth", "--host", "0.0.0.0", "--port", "0"]);
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("loopback")]);
  const server = await serve(makeHome(), {}, ["--no-auth"]);
  expect((await post(server, {})).status).toBe(200);
  expect(
    (await post(server, { origin: "http://localhost:3000" })).headers["access-control-allow-origin"],
  ).toBeUndefined();
});

test("a body past the limit is refused by name, with or without a declared length", async () => {
  const server = await serve(makeHome(), { max_request_mb: 1 });
  for (const framing of [{}, { "transfer-encoding": "chunked" }]) {
    const { status, text } = await post(server, { ...server.headers, ...framing }, "x".repeat(1_500_000));
    expect([status, JSON.parse(text).error.code]).toEqual([413, "too_large"]);
  }
  expect((await post(server, server.headers, "{")).status).toBe(400);
});

test("sessions are bounded: the longest idle gives way, and a listening client does not", async () => {
  const server = await serve(makeHome(), { max_sessions: 3 });
  const listening = await overHttp(server);
  await listening.call("account_get");
  const ids = [];
  for (let count = 0; count < 4; count++) ids.push(await begin(server));
  expect(await Promise.all(ids.map((id) => ping(server, id)))).toEqual([404, 404, 200, 200]);
  expect((await listening.call("outbox_list")).entries).toEqual([]);
});

test("an idle session is forgotten", async () => {
  const server = await serve(makeHome(), { session_idle_seconds: 0.1 });
  const id = await begin(server);
  await eventually(() => sleep(400).then(() => ping(server, id))).toBe(404);
});

test("a port in use is a clear error", async () => {
  const { port } = new URL((await serve(makeHome())).url);
  expect(await run(makeHome(), ["serve", "--port", port])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("in use"),
  });
});
