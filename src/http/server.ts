// The HTTP server of `mailroom serve`.

import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { createAdaptorServer } from "@hono/node-server";
import { codeOf, MailroomError, messageOf } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import { createApp } from "./app.js";

/** With no key, anyone who can connect is the owner. */
export async function listen(runtime: Runtime, key: string | undefined) {
  const { settings } = runtime.config;
  const { app, endCalls } = await createApp(runtime, key, () => url);
  const server = createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false }) as Server;
  await new Promise<void>((resolve, reject) =>
    server.once("error", reject).listen(settings.port, settings.host, resolve),
  ).catch((error) => {
    const why = codeOf(error) === "EADDRINUSE" ? "it is in use" : messageOf(error);
    throw new MailroomError(
      "invalid_settings",
      `Cannot listen on ${settings.host}:${settings.port}: ${why}. Choose another --port or --host.`,
    );
  });
  const { port } = server.address() as AddressInfo;
  const host =
    { "0.0.0.0": "127.0.0.1", "::": "[::1]" }[settings.host] ??
    (settings.host.includes(":") ? `[${settings.host}]` : settings.host);
  const url: string = `http://${host}:${port}/mcp`;
  return {
    url,
    async close(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      await endCalls();
      // The last answers get a moment to leave.
      const timer = setTimeout(() => server.closeAllConnections(), 200);
      await closed;
      clearTimeout(timer);
    },
  };
}
