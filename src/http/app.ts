// Every route, in the order of the guards before it. It is closed by default.
import { Hono } from "hono";
import { consoleRoutes } from "../console/routes.js";
import { MailroomError, messageOf, toMailroomError } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import { openTools } from "../mcp/toolsets.js";
import { metrics, readiness } from "../operator/probes.js";
import { checkHostAndOrigin, refuse } from "./guards.js";
import { createKeylessDoor } from "./keyless.js";
import { createMcpEndpoint } from "./mcp-endpoint.js";
import { createRateLimits } from "./rate-limits.js";
import { openApiDocument } from "./rest/openapi.js";
import { restRoutes } from "./rest/router.js";
import { identifyVisitor, ownerOnly, requireVisitor, type Visited } from "./visitors.js";
import { webhookRoutes } from "./webhooks.js";

/** `ownUrl` is that of /mcp, which is known only once the server listens. */
export async function createApp(runtime: Runtime, ownerKey: string | undefined, ownUrl: () => string) {
  const { settings, secrets } = runtime.config;
  const issuer = settings.auth_issuer;
  const oauth = issuer ? (await import("./oauth.js")).createOAuth(runtime, issuer, ownUrl) : undefined;
  const tools = await openTools(runtime);
  const mcp = await createMcpEndpoint(runtime, tools);
  const keyless = createKeylessDoor(runtime, tools);
  const limits = createRateLimits(runtime);
  const nothingHere = new MailroomError(
    "not_found",
    "Nothing is here. MCP is at /mcp, and /openapi.json has the REST routes.",
  );
  const app = new Hono<Visited>();

  app.get("/healthz", (c) => c.json({ status: "ok" }));
  app.get("/readyz", () => readiness(runtime));
  app.use("/webhooks/*", limits.refusals).route("/webhooks", webhookRoutes(runtime));
  app.use("/console/*", limits.refusals).route("/console", consoleRoutes(runtime));

  app.use(checkHostAndOrigin(settings, ownerKey === undefined));
  app.use(await identifyVisitor(runtime, ownerKey, oauth), limits.everyRequest);
  app.get("/openapi.json", (c) => c.json(openApiDocument()));
  // With the resource's path after it, or without.
  app.get("/.well-known/oauth-protected-resource/*", (c) => (oauth ? c.json(oauth.metadata()) : c.notFound()));

  app.use(keyless.admit, requireVisitor);
  app.get("/metrics", ownerOnly, () => metrics(runtime));
  app.all("/mcp", (c) => mcp.handle(c.req.raw, c.var.visitor));
  app.route("/", restRoutes(runtime));

  app.notFound((c) => refuse(c, 404, nothingHere));
  app.onError((thrown, c) => {
    runtime.log.error({ path: c.req.path }, messageOf(thrown));
    const { code, message, retryable } = toMailroomError(thrown);
    return refuse(
      c,
      code === "storage_error" ? 503 : 500,
      new MailroomError(code, secrets.redact(message), { retryable }),
    );
  });
  return { app, endCalls: () => Promise.all([mcp.close(), keyless.close()]) };
}
