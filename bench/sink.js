// Postfix's smtp-sink on loopback, which counts mail and keeps none.

import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../test/support/ports.js";
import { start } from "./rig.js";

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

/** `received(n)` resolves when it has counted n mails. */
export async function startSink(delayMs = 0) {
  const port = await freePort();
  const asUser = process.getuid() === 0 ? ["-u", "nobody"] : [];
  const { child, stop } = start("smtp-sink", [...asUser, "-c", "-t", "600", `127.0.0.1:${port}`, "256"], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: ["ignore", "pipe", "inherit"],
  });
  let count = 0;
  child.stdout.on("data", (text) => {
    count = Number([...String(text).matchAll(/mesg=(\d+)\r/g)].at(-1)?.[1] ?? count);
  });
  await once(child, "spawn").catch(() => Promise.reject(new Error("The benchmark needs Postfix's smtp-sink.")));
  await sleep(200);
  return {
    port: delayMs ? await delayed(port, delayMs) : port,
    async received(wanted) {
      while (count < wanted) await once(child.stdout, "data");
    },
    stop,
  };
}

/** A port that holds back what the server says, so that each round trip takes this much longer. */
function delayed(port, delayMs) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    client.on("error", () => {}).pipe(upstream);
    upstream.on("error", () => {}).on("data", (chunk) => setTimeout(() => client.write(chunk), delayMs));
    upstream.on("close", () => setTimeout(() => client.end(), delayMs));
  });
  return listening(server.unref());
}
