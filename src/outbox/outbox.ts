// What every operation on the outbox works with.
import type { Renderer } from "../compose/templates/renderer.js";
import type { Config } from "../config/config.js";
import { type Clock, milliseconds } from "../core/clock.js";
import type { Log } from "../core/log.js";
import type { Store } from "../store/store.js";

export interface Outbox {
  config: Config;
  store: Store;
  renderer: Renderer;
  log: Log;
  clock: Clock;
  /** This process, as the holder of leases. */
  self: string;
}

export function holdMs({ config }: Outbox): number {
  return milliseconds(config.settings.hold_hours * 3600);
}

export function leaseMs({ config }: Outbox): number {
  return milliseconds(config.settings.lease_seconds);
}
