// A start on an outbox that is full of dropped files, until the sink has them all.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mail, scratch, timed } from "./rig.js";
import { startMailroom } from "./servers.js";
import { startSink } from "./sink.js";

export async function drain(count) {
  const [home, sink] = [scratch(), await startSink()];
  mkdirSync(join(home, "outbox"));
  for (let n = 0; n < count; n++) writeFileSync(join(home, "outbox", `${n}.json`), JSON.stringify(mail(n)));
  const server = await startMailroom(home, sink.port);
  const time = (await timed(() => sink.received(count))) / count;
  const memory = server.peakMemory();
  await server.stop();
  await sink.stop();
  return { time, memory };
}

export async function backlog() {
  const [few, many] = [await drain(10_000), await drain(100_000)];
  const row = (key) => ({ ours: many[key], theirs: few[key], beside: "10,000 files" });
  return [
    { measure: "ms for each mail, draining 100,000 files", ...row("time"), atMost: 1.3 },
    { measure: "Peak MB meanwhile", ...row("memory"), atMost: 1.5 },
  ];
}
