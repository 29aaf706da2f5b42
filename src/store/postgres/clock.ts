// The database's time, so that nodes agree on leases whatever their own clocks say.
import { type Clock, SECOND } from "../../core/clock.js";
import type { Link } from "./links.js";

export interface ServerClock extends Clock {
  /** Runs the statements, and reads the server's time in the same round trip. */
  setAfter(link: Link, statements?: string): Promise<void>;
}

export function createServerClock(): ServerClock {
  // The server's time, less this process's monotonic one.
  let offset = Number.NEGATIVE_INFINITY;
  let latest = 0;
  return {
    now() {
      const time = Math.floor(performance.now() + offset);
      // It stands still through a small correction, and follows a server whose clock was put back.
      if (time > latest || time < latest - SECOND) latest = time;
      return latest;
    },
    async setAfter(link, statements = "") {
      const asked = performance.now();
      const { rows } = await link.query(`${statements}; select extract(epoch from clock_timestamp()) * 1000 as now`);
      // The server read its clock between these two moments. An offset that fits them is left alone.
      offset = Math.min(Math.max(offset, rows[0].now - performance.now()), rows[0].now - asked);
    },
  };
}
