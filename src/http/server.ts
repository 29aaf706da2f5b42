// The HTTP server of `mailroom serve`. It is closed by default.

import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { createAdaptorServer } from "@hono/node-server";
import { Hono } from "hono";
import { consoleRoutes } from "../console/routes.js";
import { codeOf, MailroomError, messageOf, toMailroomError } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import { loadTools } from "../mcp/toolsets.js";
import { metrics, readiness } from "../operator/probes.js";
import { checkHostAndOrigin, refuse } from "./guards.js";
import { createMcpEndpoint } from "./mcp-endpoint.js";
import { ownerOnly, requireVisitor, type Visited } from "./visitors.js";
import { webhookRoutes } from "./webhooks.js";

/** With no key, anyone who can connect is the owner. */
export async function listen(runtime: Runtime, key: string | undefined) {
  const { settings } = runtime.config;
  const mcp = createMcpEndpoint(runtime, await loadTools(settings));
  const app = new Hono<Visited>();
  app.get("/healthz", (c) => c.json({ status: "ok" }));
  app.route("/webhooks", webhookRoutes(runtime));
  app.get("/readyz", () => readiness(runtime));
  app.route("/console", consoleRoutes(runtime));
  app.use(checkHostAndOrigin(settings, key === undefined));
  app.use(requireVisitor(runtime, key));
  app.get("/metrics", ownerOnly, () => metrics(runtime));
  app.all("/mcp", (c) => mcp.handle(c.req.raw, c.var.visitor));
  app.notFound((c) => refuse(c, 404, new MailroomError("not_found", "Nothing is here. MCP is at /mcp.")));
  app.onError((error, c) => {
    runtime.log.error({ path: c.req.path }, messageOf(error));
    return refuse(c, 500, toMailroomError(error));
  });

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
  return {
    url: `http://${host}:${port}/mcp`,
    async close(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      await mcp.close();
      // The last answers get a moment to leave.
      const timer = setTimeout(() => server.closeAllConnections(), 200);
      await closed;
      clearTimeout(timer);
    },
  };
}
