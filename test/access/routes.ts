// The access rules of HTTP routes, by method and Hono's path. `args` gives the path, and a body if there is one.
import { rules as tools } from "./rules/mail.js";

const message =
  (end = "") =>
  ({ received }) => [`/email/message/${encodeURIComponent(received.message_id)}${end}`];

export const rules = {
  "POST /email/send": {
    ...tools.email_enqueue,
    args(world, who) {
      const { body, idempotency_key, ...fields } = tools.email_enqueue.args(world, who);
      return ["/email/send", { ...fields, body_text: body }, { "Idempotency-Key": idempotency_key }];
    },
  },
  "GET /email/inbox": { args: () => ["/email/inbox"], stranger: "own", shows: true },
  "GET /email/sent": { args: () => ["/email/sent"], stranger: "own", shows: true },
  "GET /email/account": { args: () => ["/email/account"], stranger: "own", shows: "victim@" },
  "GET /email/thread/:id{.+}": {
    args: ({ received }) => [`/email/thread/${received.thread_id}`],
    stranger: "not_found",
    shows: true,
  },
  "GET /email/message/:id{.+}": { args: message(), stranger: "not_found", changes: "if it may", shows: true },
  "DELETE /email/message/:id{.+}": { args: message(), stranger: "not_found", changes: true, shows: true },
  "POST /email/message/:id{.+}/star": { args: message("/star"), stranger: "not_found", changes: true, shows: true },
};

/** The same answer to everyone, with nothing of anyone's in it. */
export const OPEN = ["GET /healthz", "GET /readyz", "GET /openapi.json", "GET /.well-known/oauth-protected-resource/*"];

export const OWNER_ONLY = ["GET /metrics"];

/** They have guards of their own, and no API key opens them. */
export const KEYLESS_PREFIXES = ["/console", "/webhooks"];

/** The guards themselves, and /mcp, through which the tools and resources are tried. */
export const TRIED_THROUGH_OTHERS = ["ALL /*", "ALL /mcp"];
