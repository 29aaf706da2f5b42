// What a request to the console must pass: the right Host, the console's own origin, and a session.
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { SECOND } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { isKnownHost } from "../http/hosts.js";
import type { Services } from "../session/client.js";
import { deleteSession, findSession } from "../store/console.js";
import { formOf } from "./desk.js";
import { signInPage } from "./layout.js";
import { redeemLink, SESSION_MS } from "./sign-in.js";

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  "x-frame-options": "DENY",
  "x-content-type-options": "nosniff",
  "x-dns-prefetch-control": "off",
  "referrer-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

const isRead = (c: Context) => c.req.method === "GET" || c.req.method === "HEAD";

export function checkRequest({ config }: Services): MiddlewareHandler {
  return async (c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    const host = c.req.header("host");
    if (!isKnownHost(config.settings, host)) {
      return c.text(`The host ${quote(host)} is not in MAILROOM_ALLOWED_HOSTS.`, 403);
    }
    if (isRead(c) || isFromConsole(c)) return next();
    return c.json({ error: new MailroomError("unauthorized", "Only the console's own pages may ask for this.") }, 403);
  };
}

/** The browser's own word comes first, since a proxy may have changed Host. */
function isFromConsole(c: Context): boolean {
  const site = c.req.header("sec-fetch-site");
  if (site) return site === "same-origin";
  const origin = c.req.header("origin") ?? "";
  return URL.canParse(origin) && new URL(origin).host === c.req.header("host");
}

/** Signs in and out, and lets only a session go further. */
export function gate(services: Services): Hono {
  const { store, clock, config, log } = services;
  // Two homes served from one machine share a cookie jar, and the nodes of one ledger must share the cookie.
  const ledger = config.database ? `${config.database.name} ${config.database.schema}` : config.home.root;
  const name = `mailroom_${sha256(ledger).slice(0, 8)}`;
  const hashOfCookie = (c: Context) => sha256(getCookie(c, name) ?? "");
  const optionsFor = (c: Context) =>
    ({
      path: "/console",
      httpOnly: true,
      sameSite: "Strict",
      secure: c.req.header("origin")?.startsWith("https:"),
    }) as const;

  return new Hono()
    .get("/sign-in", (c) => c.html(signInPage()))
    .post("/sign-in", async (c) => {
      const { cookie, proof } = await redeemLink(services, (await formOf(c)).text("token"));
      await store.write((tx) => deleteSession(tx, hashOfCookie(c)));
      setCookie(c, name, cookie, { ...optionsFor(c), maxAge: SESSION_MS / SECOND });
      log.info({}, "Someone signed in to the console.");
      return c.json({ proof });
    })
    .use(async (c, next) => {
      const session = await findSession(store.db, hashOfCookie(c), clock.now());
      if (isRead(c)) return session ? next() : c.html(signInPage(), 401);
      if (session?.proof_hash === sha256(c.req.header("x-console-proof") ?? "")) return next();
      throw new MailroomError("unauthorized", 'Nothing was changed. Sign in again: run "mailroom console" for a link.');
    })
    .post("/sign-out", async (c) => {
      await store.write((tx) => deleteSession(tx, hashOfCookie(c)));
      deleteCookie(c, name, optionsFor(c));
      return c.json({ notice: "You are signed out.", go: "/console/sign-in" });
    });
}
