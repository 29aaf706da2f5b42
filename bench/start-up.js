// The time from spawn until tools/list is answered, and the memory at that moment.
import { freePort } from "../test/support/ports.js";
import { inTurns, peer, percentile, scratch } from "./rig.js";
import { startMailroom, startServer } from "./servers.js";
import { startSink } from "./sink.js";

async function sample(start) {
  const began = performance.now();
  const server = await start();
  const figures = { time: performance.now() - began, memory: server.memory() };
  await server.stop();
  return figures;
}

export async function startUp() {
  const [home, sink, program] = [scratch(), await startSink(), peer("mcp-mail-server", "dist/index.js")];
  const settings = {
    ...{ IMAP_HOST: "127.0.0.1", IMAP_PORT: await freePort(), IMAP_SECURE: false },
    ...{ SMTP_HOST: "127.0.0.1", SMTP_PORT: sink.port, SMTP_SECURE: false },
    ...{ EMAIL_USER: "bench@example.test", EMAIL_PASS: "unused" },
  };
  const { ours, theirs } = await inTurns(31, {
    ours: () => sample(() => startMailroom(home, sink.port)),
    theirs: () => sample(() => startServer([program], settings)),
  });
  await sink.stop();
  const median = (samples, key) =>
    percentile(
      samples.map((one) => one[key]),
      0.5,
    );
  const row = (key) => ({ ours: median(ours, key), theirs: median(theirs, key), beside: "mcp-mail-server" });
  return [
    { measure: "ms from spawn to `tools/list`", ...row("time"), atMost: 0.8 },
    { measure: "MB at that moment", ...row("memory"), atMost: 1.1 },
  ];
}
