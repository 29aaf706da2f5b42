// Signed webhooks. Their signature is their key, so they stand before the other guards.

import { type Context, Hono } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type Webhook, webhookKeyOf } from "../config/inbound.js";
import { MEGABYTE } from "../core/bytes.js";
import { type ErrorCode, MailroomError, toMailroomError } from "../core/errors.js";
import type { Inbox } from "../inbox/inbox.js";
import { inboundTooLarge } from "../inbox/ingest.js";
import { LONGEST_ENVELOPE, receiveForwarded } from "../inbox/sources/forwarded.js";
import { recordHealth, webhookName } from "../inbox/sources/health.js";
import { inboundLimit, readUpTo } from "../inbox/sources/oversized.js";
import { receiveResendEvent } from "../inbox/sources/resend-events.js";
import { signatureCheck } from "../inbox/sources/webhook-signature.js";
import type { Runtime } from "../mailroom.js";
import { checkWritable } from "../outbox/policy.js";
import { refuse } from "./guards.js";

/** The refusals that say nothing about this server's health. Any other fault gets 503, so that the sender repeats. */
const STATUSES: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  invalid_argument: 400,
  unauthorized: 401,
  not_found: 404,
  too_large: 413,
  recipient_not_allowed: 422,
  invalid_state: 503,
  read_only: 503,
};

interface Intake {
  limit: number;
  tooLarge: MailroomError;
  receive(inbox: Inbox, body: Buffer): Promise<object>;
}

export function webhookRoutes({ config, services }: Runtime): Hono {
  const { settings } = config;

  async function signedBody({ headers, body }: Request, webhook: Webhook, { limit, tooLarge }: Intake) {
    const key = webhookKeyOf(settings, webhook);
    if (!key) throw new MailroomError("not_found", "This webhook is off until its secret is set.");
    const check = signatureCheck(key, headers, services.clock.now());
    if (Number(headers.get("content-length")) > limit) throw tooLarge;
    const bytes = await readUpTo(body?.values({ preventCancel: true }) ?? null, limit).catch(() => {
      throw new MailroomError("invalid_argument", "The body did not arrive in full.");
    });
    if (bytes.length > limit) throw tooLarge;
    check(bytes);
    return bytes;
  }

  const handler = (webhook: Webhook, intake: Intake) => async (c: Context) => {
    try {
      const body = await signedBody(c.req.raw, webhook, intake);
      checkWritable(config);
      const result = await intake.receive(services, body);
      // Only stored mail shows that an earlier fault is over.
      if ("message_id" in result) await recordHealth(services, webhookName(webhook), undefined);
      return c.json(result);
    } catch (thrown) {
      const error = toMailroomError(thrown);
      const status = STATUSES[error.code];
      if (status) return refuse(c, status, error);
      await recordHealth(services, webhookName(webhook), error.message);
      return refuse(c, 503, new MailroomError(error.code, config.secrets.redact(error.message), { retryable: true }));
    }
  };

  const events = {
    limit: MEGABYTE,
    tooLarge: new MailroomError("too_large", "The event is over the limit of 1 MB."),
    receive: receiveResendEvent,
  };
  const mails = {
    limit: inboundLimit(settings) + LONGEST_ENVELOPE,
    tooLarge: inboundTooLarge(settings),
    receive: receiveForwarded,
  };
  return new Hono().post("/resend", handler("resend", events)).post("/mime", handler("mime", mails));
}
