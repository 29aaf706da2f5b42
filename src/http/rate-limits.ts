// Limits requests a minute: by credential when there is a valid one, and otherwise by address.
import { getConnInfo } from "@hono/node-server/conninfo";
import type { Context, MiddlewareHandler } from "hono";
import { type Clock, MINUTE, SECOND } from "../core/clock.js";
import { MailroomError } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import { createAddressReader } from "./addresses.js";
import { refuse } from "./guards.js";
import type { Visited } from "./visitors.js";

const MOST_COUNTED = 50_000;

/** The result counts one request, and gives the seconds to wait, or 0. A name's minute starts with its first request. */
export function createCounter(perMinute: number, clock: Clock, mostNames = MOST_COUNTED) {
  // In the order in which they began.
  const minutes = new Map<string, { began: number; count: number }>();
  return (name: string): number => {
    if (perMinute === 0) return 0;
    const now = clock.now();
    for (const [oldest, { began }] of minutes) {
      const hasRoom = minutes.size < mostNames || minutes.has(name);
      if (began <= now && now < began + MINUTE && hasRoom) break;
      minutes.delete(oldest);
    }
    const minute = minutes.get(name) ?? { began: now, count: 0 };
    minutes.set(name, minute);
    return ++minute.count > perMinute ? Math.ceil((minute.began + MINUTE - now) / SECOND) : 0;
  };
}

export function createRateLimits({ config: { settings }, services: { clock } }: Runtime) {
  const addressOf = createAddressReader(settings.trusted_proxies);
  const byAddress = createCounter(settings.address_requests_per_minute, clock);
  const byKey = createCounter(settings.key_requests_per_minute, clock);

  /** The refusal, if this request is over its limit. */
  function count(c: Context<Visited>): Response | undefined {
    const { visitor } = c.var;
    c.set("counted", true);
    const wait = visitor
      ? byKey(visitor.id)
      : byAddress(addressOf(getConnInfo(c).remote.address ?? "", c.req.header("x-forwarded-for")));
    if (wait === 0) return undefined;
    const limit = visitor
      ? `A key may make ${settings.key_requests_per_minute} requests a minute (MAILROOM_KEY_REQUESTS_PER_MINUTE)`
      : `Without a valid key, an address may make ${settings.address_requests_per_minute} requests a minute (MAILROOM_ADDRESS_REQUESTS_PER_MINUTE)`;
    return refuse(
      c,
      429,
      new MailroomError("rate_limited", `${limit}. Wait ${wait} seconds.`, { retryAfterSeconds: wait }),
    );
  }

  const everyRequest: MiddlewareHandler<Visited> = async (c, next) => count(c) ?? next();

  /** For routes with a guard of their own. Only what it turns away counts, so strangers cannot shut out the rest. */
  const refusals: MiddlewareHandler<Visited> = async (c, next) => {
    await next();
    if (c.var.counted || ![401, 403].includes(c.res.status)) return;
    const refusal = count(c);
    if (!refusal) return;
    c.res = refusal;
    c.res.headers.delete("content-length");
  };

  return { everyRequest, refusals };
}
