import { Hono } from "hono";
import { expect, test } from "vitest";
import { createAddressReader } from "../../src/http/addresses.js";
import { createCounter, createRateLimits } from "../../src/http/rate-limits.js";
import { makeHome } from "../support/home.js";
import { run } from "../support/processes.js";
import { ask, withKey } from "./agents.js";
import { serveHere } from "./clients.js";

function stoppedClock() {
  let time = Date.now();
  return { now: () => time, skip: (seconds) => (time += seconds * 1000) };
}

async function statuses(count, request) {
  const all = [];
  for (let index = 0; index < count; index++) all.push((await request(index)).status);
  return all;
}

test("an address gets 60 requests a minute without a valid key, and that holds up no key and no probe", async () => {
  const clock = stoppedClock();
  const server = await serveHere({}, { clock });
  const tryKey = (index) => ask(withKey(server, index % 2 ? "wrong" : undefined), "GET", "/email/inbox");
  expect(await statuses(60, tryKey)).toEqual(Array(60).fill(401));
  clock.skip(20);
  const { status, headers, body } = await tryKey(0);
  expect([status, headers.get("retry-after")]).toEqual([429, "40"]);
  expect(body.error).toMatchObject({ code: "rate_limit_exceeded", retry_after: 40, retryable: true });
  expect(await statuses(70, () => ask(server, "GET", "/email/inbox"))).toEqual(Array(70).fill(200));
  expect((await ask(withKey(server), "GET", "/healthz")).status).toBe(200);
  clock.skip(40);
  expect((await tryKey(0)).status).toBe(401);
});

test("each key has a limit of its own", async () => {
  const server = await serveHere({ key_requests_per_minute: 2 }, { clock: stoppedClock() });
  for (const caller of [await server.agent("ada"), await server.agent("bob"), server])
    expect(await statuses(3, () => ask(caller, "GET", "/email/account"))).toEqual([200, 200, 429]);
});

test.each([
  [[], [401, 429, 429]],
  [["127.0.0.0/8"], [401, 401, 429]],
])("X-Forwarded-For counts only from a named proxy: %j", async (trusted_proxies, expected) => {
  const server = await serveHere({ address_requests_per_minute: 1, trusted_proxies }, { clock: stoppedClock() });
  const hops = ["192.0.2.1", "192.0.2.2", "198.51.100.9, 192.0.2.2"];
  const from = (index) => ask(withKey(server), "GET", "/email/inbox", undefined, { "x-forwarded-for": hops[index] });
  expect(await statuses(3, from)).toEqual(expected);
});

test.each([
  ["2001:db8:0:7:1:2:3:4", undefined, "2001:db8:0:7::/64"],
  ["2001:0DB8::7:0:0:0:9", undefined, "2001:db8:0:7::/64"],
  ["fe80::1%eth0", undefined, "fe80:0:0:0::/64"],
  ["::ffff:192.0.2.1", "198.51.100.1", "192.0.2.1"],
  ["::ffff:10.0.0.1", "203.0.113.5, 192.0.2.1:4000, 10.2.0.1", "192.0.2.1"],
  ["::1", "[2001:db8::1]:443", "2001:db8:0:0::/64"],
  ["10.0.0.1", "unknown", "10.0.0.1"],
  ["10.0.0.1", undefined, "10.0.0.1"],
  ["", "192.0.2.1", ""],
])("a request from %s for %s counts against %s", (peer, forwardedFor, expected) => {
  expect(createAddressReader(["10.0.0.0/8", "::1"])(peer, forwardedFor)).toBe(expected);
});

test("a proxy that is no address is a clear error", async () => {
  const { code, stderr } = await run(makeHome(), ["serve", "--port", "0"], { trusted_proxies: "proxy.test" });
  expect([code, stderr]).toEqual([2, expect.stringContaining("MAILROOM_TRUSTED_PROXIES")]);
});

test("only so many names are remembered, and the oldest gives way", () => {
  const count = createCounter(1, stoppedClock(), 2);
  expect(["a", "b", "a", "c", "b", "a"].map(count)).toEqual([0, 0, 60, 0, 60, 0]);
});

test("on a route with its own guard, only what the guard refuses is counted and throttled", async () => {
  const { runtime } = await serveHere({ address_requests_per_minute: 2 }, { clock: stoppedClock() });
  const app = new Hono().use(createRateLimits(runtime).refusals);
  app.get("/:status", (c) => c.html("<p>", Number(c.req.param("status"))));
  const connection = { incoming: { socket: { remoteAddress: "192.0.2.1" } } };
  const wanted = [200, 200, 200, 404, 401, 403, 401, 200];
  expect(await statuses(8, (index) => app.request(`/${wanted[index]}`, {}, connection))).toEqual(wanted.with(6, 429));
});
