// The `console` command: a one-time link that signs in to the console.
import { isIPv6 } from "node:net";
import { issueLink, LINK_TERMS } from "../console/sign-in.js";
import { MailroomError, quote } from "../core/errors.js";
import { lastOrigin } from "../store/console.js";
import { type Flags, withSession } from "./flags.js";
import { print } from "./output.js";

export function consoleLink(flags: Flags): Promise<number> {
  // The host may be a proxy's URL, which is no place to listen.
  return withSession({ ...flags, host: undefined }, async ({ services, config: { settings } }) => {
    const served = await lastOrigin(services.store.db);
    const known = new URL(served ?? urlAt(settings.host, String(settings.port)));
    const origin = flags.host ? urlAt(flags.host, known.port) : known;
    if (flags.port) origin.port = String(flags.port);
    const link = await issueLink(services, origin.origin);
    const advice = served ? "" : '\n"mailroom serve" has not run on this home yet. Start it first.';
    print(flags, link, () => `${link.url}\n\nOpen it in a browser. It works ${LINK_TERMS}.${advice}`);
    return 0;
  });
}

/** `port` is for a host that is no URL and names none. */
function urlAt(host: string, port: string): URL {
  const name = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
  const authority = isIPv6(name) ? `[${name}]` : name;
  const url = name.includes("://") ? name : `http://${authority}${/:\d+$/.test(authority) ? "" : `:${port}`}`;
  if (/^https?:/.test(url) && URL.canParse(url)) return new URL(url);
  throw new MailroomError("invalid_argument", `--host: ${quote(host)} is not a name, an address or an http(s) URL.`);
}
