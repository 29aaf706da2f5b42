// The `console` command: a one-time link that signs in to the console.
import { issueLink, LINK_TERMS } from "../console/sign-in.js";
import { MailroomError, quote } from "../core/errors.js";
import { lastOrigin } from "../store/console.js";
import { type Flags, withSession } from "./flags.js";
import { print } from "./output.js";

export function consoleLink(flags: Flags): Promise<number> {
  // The host may be a proxy's URL, which is no place to listen.
  return withSession({ ...flags, host: undefined }, async ({ services, config: { settings } }) => {
    const served = await lastOrigin(services.store.db);
    let origin = new URL(served ?? `${originOf(settings.host)}:${settings.port}`);
    if (flags.host?.includes("://")) origin = new URL(originOf(flags.host));
    else if (flags.host) origin = new URL(`${originOf(flags.host)}:${origin.port}`);
    if (flags.port) origin.port = String(flags.port);
    const link = await issueLink(services, origin.origin);
    const advice = served ? "" : '\n"mailroom serve" has not run on this home yet. Start it first.';
    print(flags, link, () => `${link.url}\n\nOpen it in a browser. It works ${LINK_TERMS}.${advice}`);
    return 0;
  });
}

function originOf(host: string): string {
  const name = { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host;
  const url = /^https?:\/\//.test(name) ? name : `http://${/^[^[]*:/.test(name) ? `[${name}]` : name}`;
  if (URL.canParse(url)) return new URL(url).origin;
  throw new MailroomError("invalid_argument", `--host: ${quote(host)} is not a name, an address or an http(s) URL.`);
}
