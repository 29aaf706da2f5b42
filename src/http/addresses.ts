// The network address that a request is counted against.
import { BlockList, isIP } from "node:net";
import { MailroomError, quote } from "../core/errors.js";

const familyOf = (address: string) => (isIP(address) === 6 ? "ipv6" : "ipv4");

/** The result takes the socket's address and X-Forwarded-For. */
export function createAddressReader(trustedProxies: string[]) {
  const proxies = new BlockList();
  for (const range of trustedProxies) {
    const [, address = "", bits] = range.match(/^([^/]+)(?:\/(\d+))?$/) ?? [];
    const longest = isIP(address) === 6 ? 128 : 32;
    if (!isIP(address) || Number(bits) > longest) {
      const message = `MAILROOM_TRUSTED_PROXIES: ${quote(range)} is not an IP address, or a range such as 10.0.0.0/8.`;
      throw new MailroomError("invalid_settings", message);
    }
    proxies.addSubnet(address, Number(bits ?? longest), familyOf(address));
  }

  return (peer: string, forwardedFor = ""): string => {
    let address = plainAddress(peer) ?? "";
    // Each proxy appends whom it heard from. What stands left of the last stranger, that stranger may have made up.
    const hops = forwardedFor.split(",");
    while (proxies.check(address, familyOf(address))) {
      const earlier = plainAddress(hops.pop() ?? "");
      if (!earlier) break;
      address = earlier;
    }
    // One IPv6 customer has a whole /64.
    return isIP(address) === 6 ? `${groupsOf(address).slice(0, 4).join(":")}::/64` : address;
  };
}

/** Without brackets, port or zone, and IPv4 as itself. Undefined for what is no address. */
function plainAddress(text: string): string | undefined {
  const address = text
    .trim()
    .replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2")
    .replace(/%.*/, "");
  if (isIP(address) !== 6) return isIP(address) ? address : undefined;
  const groups = groupsOf(address);
  if (groups.slice(0, 6).join(":") !== "0:0:0:0:0:ffff") return address;
  const halves = groups.slice(6).map((group) => Number.parseInt(group, 16));
  return halves.flatMap((half) => [half >> 8, half & 255]).join(".");
}

function groupsOf(ipv6: string): string[] {
  const canonical = new URL(`http://[${ipv6}]`).hostname.slice(1, -1);
  const [head = [], tail = []] = canonical.split("::").map((side) => side.split(":").filter(Boolean));
  return [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
}
