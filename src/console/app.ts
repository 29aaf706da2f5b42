// Puts the console's guards, assets and pages together. It is loaded at the first request.

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { MEGABYTE } from "../core/bytes.js";
import { type ErrorCode, MailroomError, toMailroomError } from "../core/errors.js";
import { OWNER } from "../core/mail.js";
import { packageRoot } from "../core/package.js";
import type { Runtime } from "../mailroom.js";
import { contentRoutes } from "./content.js";
import { OPERATOR } from "./desk.js";
import { checkRequest, gate } from "./guards.js";
import { faultPage } from "./layout.js";
import { changeStream } from "./live.js";
import { agentPages } from "./pages/agents.js";
import { approvalPages } from "./pages/approvals.js";
import { listPages } from "./pages/lists.js";
import { mailPages } from "./pages/mail.js";
import { overviewPages } from "./pages/overview.js";
import { queuePages } from "./pages/queue.js";
import { suppressionPages } from "./pages/suppressions.js";
import { templatePages } from "./pages/templates.js";

const ASSETS = { "console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml" };
const LARGEST_FORM_MB = 2;

const HTTP_STATUS: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  unauthorized: 401,
  read_only: 403,
  not_found: 404,
  invalid_state: 409,
  too_large: 413,
  internal_error: 500,
  storage_error: 503,
};

export function consoleApp({ services, connect, config, log }: Runtime): Hono {
  const session = connect({ door: "console", agentId: OWNER, name: () => OPERATOR });
  const app = new Hono({ strict: false }).basePath("/console");
  app.use(checkRequest(services));
  app.post(
    "*",
    bodyLimit({
      maxSize: LARGEST_FORM_MB * MEGABYTE,
      onError: () => Promise.reject(new MailroomError("too_large", `A form may hold ${LARGEST_FORM_MB} MB at most.`)),
    }),
  );
  for (const [name, type] of Object.entries(ASSETS)) {
    app.get(`/${name}`, async (c) => {
      const text = await readFile(join(packageRoot, "console", name), "utf8");
      return c.body(text, 200, { "content-type": `${type}; charset=utf-8` });
    });
  }
  app.route("/", gate(services));

  app.get("/changes", (c) => changeStream(c, services.store.changes));
  app.route("/content", contentRoutes(services));
  app.route("/", overviewPages(session));
  app.route("/approvals", approvalPages(session));
  app.route("/queue", queuePages(session));
  app.route("/mail", mailPages(session));
  app.route("/agents", agentPages(session));
  app.route("/lists", listPages(session));
  app.route("/suppressions", suppressionPages(session));
  app.route("/templates", templatePages(session));
  app.all("*", () => Promise.reject(new MailroomError("not_found", "The console has no such page.")));

  app.onError((thrown, c) => {
    const error = config.secrets.redactAll(toMailroomError(thrown).toJSON());
    const status = HTTP_STATUS[error.code] ?? 400;
    if (status >= 500) log.error({ path: c.req.path }, error.message);
    return c.req.method === "POST" ? c.json({ error }, status) : c.html(faultPage(error), status);
  });
  return app;
}
