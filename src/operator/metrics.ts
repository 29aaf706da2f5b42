// Prometheus metrics. Each is read from the ledger when asked for, so it holds for all the processes on a home.
import { Counter, Gauge, Registry } from "prom-client";
import { SECOND } from "../core/clock.js";
import { STATUSES } from "../core/mail.js";
import { version } from "../core/package.js";
import { currentPause } from "../outbox/entries.js";
import type { Services } from "../session/client.js";
import { countEntries, oldestPendingAt } from "../store/entries.js";
import { readFigures } from "../store/figures.js";
import { isRestoreUndecided } from "../store/restore-hold.js";

export async function renderMetrics(services: Services): Promise<Response> {
  const { db } = services.store;
  const registry = new Registry();
  const about = (name: string, help: string) => ({ name: `mailroom_${name}`, help, registers: [registry] });
  const gauge = (name: string, help: string, value: number | boolean) =>
    new Gauge(about(name, help)).set(Number(value));
  const counter = (name: string, help: string, value: number) => new Counter(about(name, help)).inc(Number(value));
  const gauges = (name: string, help: string, label: string, values: Record<string, number>) => {
    const metric = new Gauge({ ...about(name, help), labelNames: [label] });
    for (const [key, value] of Object.entries(values)) metric.set({ [label]: key }, value);
  };
  const ageOf = (time?: number | null) =>
    Math.max(0, services.clock.now() - (time ?? Number.POSITIVE_INFINITY)) / SECOND;
  const figures = await readFigures(db);
  const sources = await services.sources.health();

  gauges("info", "The running release.", "version", { [version]: 1 });
  gauges("entries", "Entries in the ledger, by status.", "status", await countEntries(db, STATUSES));
  gauge(
    "oldest_pending_seconds",
    "The age of the oldest pending entry, scheduled ones included.",
    ageOf(await oldestPendingAt(db)),
  );
  gauge("overdue_seconds", "How long the mail that fell due first has waited since.", ageOf(figures.firstDueAt));
  gauge(
    "sending_paused",
    "1 while the transport is paused or sending is switched off.",
    Boolean(await currentPause(services)),
  );
  gauge("restore_undecided", "1 from a restore until its mail is released or dropped.", await isRestoreUndecided(db));
  gauge(
    "sources_failing",
    "Sources of received mail that are failing.",
    sources.filter(({ status }) => status === "failing").length,
  );
  gauge("messages", "Messages in the ledger, sent and received.", figures.messages);
  gauge("suppressions", "Addresses that get no mail.", figures.suppressions);
  counter("received_total", "Messages put in inboxes.", figures.received);
  counter("bounces_total", "Hard bounces.", figures.bounces);
  counter("complaints_total", "Complaints.", figures.complaints);
  return new Response(await registry.metrics(), { headers: { "content-type": registry.contentType } });
}
