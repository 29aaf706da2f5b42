// What every operation on received mail works with.
import type { Outbox } from "../outbox/outbox.js";
import type { Arrivals } from "./arrivals.js";
import type { Reader } from "./reading/reader.js";
import type { Evidence } from "./reading/verify.js";

export interface Inbox extends Pick<Outbox, "config" | "store" | "log" | "clock" | "self"> {
  reader: Reader;
  arrivals: Arrivals;
  /** Unset for the system's DNS. */
  resolver?: Evidence["resolver"];
}
