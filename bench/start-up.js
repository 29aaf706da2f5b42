// The time from spawn until tools/list is answered, and the memory at that moment.
import { peer, percentile, scratch, startMailroom, startServer } from "./rig.js";

const PEER_SETTINGS = {
  ...{
    IMAP_HOST: "127.0.0.1",
    IMAP_PORT: "1",
    IMAP_SECURE: "false",
    SMTP_HOST: "127.0.0.1",
    SMTP_PORT: "1",
    SMTP_SECURE: "false",
  },
  ...{ EMAIL_USER: "bench@example.test", EMAIL_PASS: "unused" },
};

export async function startUp() {
  const [home, program] = [scratch(), peer("mcp-mail-server", "dist/index.js")];
  const starters = { ours: () => startMailroom(home, 1), theirs: () => startServer([program], PEER_SETTINGS) };
  const samples = { ours: [], theirs: [] };
  for (let round = 0; round < 21; round++) {
    for (const [name, start] of Object.entries(starters)) {
      const began = performance.now();
      const server = await start();
      samples[name].push({ time: performance.now() - began, memory: server.memory() });
      await server.stop();
    }
  }
  const medians = (key) =>
    Object.fromEntries(
      Object.entries(samples).map(([name, all]) => [
        name,
        percentile(
          all.map((one) => one[key]),
          0.5,
        ),
      ]),
    );
  return [
    { measure: "ms to tools/list, beside mcp-mail-server", ...medians("time"), atMost: 0.8 },
    { measure: "MB at that moment", ...medians("memory"), atMost: 1.1 },
  ];
}
