// The names by which this server may be reached. Any other could be a web page's own name, rebound to this address.
import type { Settings } from "../config/schema.js";
import { isLoopback } from "../core/loopback.js";

/** Empty for what is not a URL. */
export function hostnameOf(url: string): string {
  return URL.canParse(url) ? new URL(url).hostname : "";
}

export function isKnownHost(settings: Settings, hostHeader: string | undefined): boolean {
  const host = hostnameOf(`http://${hostHeader ?? ""}`);
  // No DNS answer can rebind a bare address, so a server on every interface may be reached by any of them.
  const byAddress = !isLoopback(settings.host) && /^[\d.]+$|^\[/.test(host);
  const named = [settings.host, ...settings.allowed_hosts].some((name) => hostnameOf(`http://${name}`) === host);
  return host !== "" && (isLoopback(host) || byAddress || named);
}
