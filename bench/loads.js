// Loads that have no target: a long schedule, a full digest and large attachments.
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { IN_FLIGHT, inParallel, mail, scratch, timed } from "./rig.js";
import { startMailroom } from "./servers.js";
import { startSink } from "./sink.js";

// Two rescans of the outbox.
const IDLE_SECONDS = 60;

async function onNewHome(work) {
  const [home, sink] = [scratch(), await startSink()];
  const server = await startMailroom(home, sink.port);
  const result = await work(server, sink, home);
  await server.stop();
  await sink.stop();
  return result;
}

function idleWith(count) {
  return onNewHome(async (server) => {
    const send_at = new Date(Date.now() + 86_400_000).toISOString();
    await inParallel(count, IN_FLIGHT, (n) => server.call("email_enqueue", { ...mail(n), send_at }));
    await sleep(15_000);
    const before = server.cpuSeconds();
    await sleep(IDLE_SECONDS * 1000);
    return (100 * (server.cpuSeconds() - before)) / IDLE_SECONDS;
  });
}

export async function idle() {
  const [ours, theirs] = await Promise.all([idleWith(10_000), idleWith(0)]);
  return [{ measure: "% of a core, idle with 10,000 scheduled mails", ours, theirs, beside: "none" }];
}

function digestOf(count) {
  return onNewHome(async (server, sink) => {
    const entry = { to: ["sink@example.test"], subject: "Events", template: "digest", digest_seconds: 3600 };
    const ids = [];
    const add = async (n) =>
      ids.push((await server.call("email_enqueue", { ...entry, context: { "+items": `Event ${n}` } })).id);
    const adding = await timed(() => inParallel(count, IN_FLIGHT, add));
    const closing = await timed(() => Promise.race([sink.received(1), server.call("email_flush", { ids: [ids[0]] })]));
    await sink.received(1);
    return { adding: adding / count, closing };
  });
}

export async function digest() {
  const [many, few] = [await digestOf(5000), await digestOf(500)];
  const row = (key) => ({ ours: many[key], theirs: few[key], beside: "500 entries" });
  return [
    { measure: "ms to add each of a digest's 5,000 entries", ...row("adding") },
    { measure: "ms from its flush to the sink", ...row("closing") },
  ];
}

function peakWhileSending(count) {
  return onNewHome(async (server, sink, home) => {
    for (let n = 0; n < count; n++) writeFileSync(join(home, "attachments", `${n}.bin`), randomBytes(20_000_000));
    const send = (n) => server.call("email_enqueue", { ...mail(n), attachments: [{ path: `${n}.bin` }] });
    await inParallel(count, IN_FLIGHT, send);
    await sink.received(count);
    return server.peakMemory();
  });
}

export async function attachments() {
  const [ours, theirs] = [await peakWhileSending(20), await peakWhileSending(1)];
  return [{ measure: "Peak MB, sending twenty 20 MB attachments", ours, theirs, beside: "one" }];
}
