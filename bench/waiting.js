// From one agent's send until another's email_wait returns, over HTTP, while many agents wait.

import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { openMailroom } from "../dist/index.js";
import { freePort } from "../test/support/ports.js";
import { BODY, inTurns, percentile, scratch, start, timed } from "./rig.js";
import { CLI, HELLO, mailroomVariables, resultOf, TIERS } from "./servers.js";
import { startSink } from "./sink.js";

const WARM_UP = 200;
const MAILS = 1000;

const agent = new Agent({ keepAlive: true });

async function connect(port, key) {
  const headers = {
    authorization: `Bearer ${key}`,
    accept: "application/json, text/event-stream",
    "content-type": "application/json",
  };
  let lastId = 0;
  const post = async (method, params) => {
    const asking = request({ host: "127.0.0.1", port, path: "/mcp", method: "POST", headers, agent });
    const [response] = await once(
      asking.end(JSON.stringify({ jsonrpc: "2.0", id: ++lastId, method, params })),
      "response",
    );
    headers["mcp-session-id"] ??= response.headers["mcp-session-id"];
    return resultOf(JSON.parse((await text(response)).match(/\{.*\}/)[0]));
  };
  await post("initialize", HELLO);
  return async (name, args) => (await post("tools/call", { name, arguments: args })).structuredContent;
}

async function startRoom(count, smtpPort) {
  const [home, port] = [scratch(), await freePort()];
  const library = await openMailroom({ home, env: {}, settings: { tiers: TIERS } });
  const accounts = [];
  for (let n = 0; n <= count; n++) accounts.push(await library.addAgent(`agent-${n}`, { tier: "bulk" }));
  await library.close();
  const env = { ...mailroomVariables(home, smtpPort), MAILROOM_PORT: port };
  const server = start(process.execPath, [CLI, "serve"], { env, stdio: ["ignore", "pipe", "inherit"] });
  await once(server.child.stdout, "data");

  const wait = (waiter) => {
    waiter.woken = waiter.call("email_wait", { timeout_seconds: 3600 });
    // The last wait ends with the server.
    waiter.woken.catch(() => {});
  };
  const [sender, ...waiters] = await Promise.all(
    accounts.map(async ({ address, api_key }) => ({ address, call: await connect(port, api_key) })),
  );
  waiters.forEach(wait);

  async function sample(round) {
    const waiter = waiters[round % count];
    const sending = () => sender.call("email_enqueue", { to: [waiter.address], subject: `Mail ${round}`, body: BODY });
    let sent;
    const milliseconds = await timed(() => {
      sent = sending();
      return waiter.woken;
    });
    const { message_id } = await sent;
    assert.equal((await waiter.woken).messages[0].message_id, message_id);
    await waiter.call("email_mark", { message_ids: [message_id], read: true });
    wait(waiter);
    await sleep(10);
    return milliseconds;
  }
  return { sample, stop: server.stop };
}

export async function waiting() {
  const sink = await startSink();
  const [many, few] = [await startRoom(200, sink.port), await startRoom(2, sink.port)];
  const samples = await inTurns(WARM_UP + MAILS, { ours: many.sample, theirs: few.sample });
  for (const running of [many, few, sink]) await running.stop();
  const [ours, theirs] = [samples.ours, samples.theirs].map((all) => percentile(all.slice(WARM_UP), 0.95));
  return [{ measure: "p95 ms from a send to `email_wait`, 200 agents waiting", ours, theirs, beside: "2", atMost: 2 }];
}
