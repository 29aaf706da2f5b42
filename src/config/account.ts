// Tells two real transports apart, whatever their passwords.
import type { Relay } from "./relay.js";

export function accountOf(relay: Relay): string {
  return relay.kind === "smtp" && relay.user ? `${relay.user} at ${relay.label}` : relay.label;
}
