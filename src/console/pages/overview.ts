// The overview: what needs attention, outcomes over time, the connections, and the switch.
import { Hono } from "hono";
import { relayKey } from "../../config/relay.js";
import type { Status } from "../../core/mail.js";
import { isSwitchedOff, setSwitch } from "../../delivery/pause.js";
import { CAPTURE_NOTE, describeEntry } from "../../outbox/entries.js";
import type { Session } from "../../session/session.js";
import { countHeld, oldestWaitingEntry } from "../../store/console.js";
import { countEntries } from "../../store/entries.js";
import { readTransport } from "../../store/transports.js";
import { outcomeChart, RANGES } from "../chart.js";
import { change, OPERATOR, oneOf, pathTo } from "../desk.js";
import { page } from "../layout.js";
import { type Child, figure, html, relative, subjectOr } from "../markup.js";
import { badge, button, card, form, note, statusBadge, tabs } from "../widgets.js";
import { explanation } from "./entry.js";

const RANGE_KEYS = Object.keys(RANGES) as (keyof typeof RANGES)[];

const TILES: [Status, string, string][] = [
  ["held", "Held", "for your approval"],
  ["pending", "Pending", "waiting to be sent"],
  ["uncertain", "Uncertain", "may have arrived"],
  ["failed", "Failed", "reached nobody"],
];

export function overviewPages(session: Session): Hono {
  const { services, config } = session;
  const { store, clock } = services;
  const switchTo = (paused: boolean, notice: string) =>
    change(session, () => setSwitch(services, paused, OPERATOR).then(() => ({ notice })));

  return new Hono()
    .get("/", async (c) => {
      const range = oneOf(RANGE_KEYS, c.req.query("range")) ?? "day";
      const counts = await countEntries(
        store.db,
        TILES.map(([status]) => status),
      );
      // As on the approvals page, a digest counts once.
      counts.held = await countHeld(store.db);
      const tiles = TILES.map(
        ([
          status,
          name,
          hint,
        ]) => html`<a class="card tile" href="${status === "held" ? pathTo("/approvals") : pathTo("/queue", { status })}">
          <span>${name}</span><b>${figure(counts[status])}</b><small>${hint}</small>
        </a>`,
      );
      const ranges = RANGE_KEYS.map((key) => ({
        text: RANGES[key].name,
        href: pathTo("", { range: key }),
        current: key === range,
      }));
      const paused = await isSwitchedOff(store.db);
      const actions = !paused && form(session, "/pause", button("Pause all sending"));
      const body = html`<div id="overview" class="stack" data-live>
        ${config.warnings.map((warning) => note("warn", warning))}
        <div class="tiles">${tiles}</div>
        ${card("Mail by outcome", await outcomeChart(store.db, range, clock.now()), tabs("Period", ranges))}
        <div class="halves">
          ${card("Oldest waiting entry", await oldestWaiting(session))}
          ${card("Connections", await connections(session, paused), html`<small>of this serve process</small>`)}
        </div>
      </div>`;
      return c.html(page(session, { section: "overview", actions }, body));
    })
    .post("/pause", switchTo(true, "All sending is paused. Attempts under way finish."))
    .post("/resume", switchTo(false, "Sending has resumed."));
}

async function oldestWaiting({ services }: Session): Promise<Child> {
  const row = await oldestWaitingEntry(services.store.db);
  if (!row) return html`<p class="inset muted">Nothing waits. Every entry has its outcome.</p>`;
  const entry = await describeEntry(services, row.id);
  return html`<ul class="rows"><li>
    <div>
      <a href="/console/queue/${entry.id}"><b>${subjectOr(entry.subject)}</b></a>
      <p>From ${row.agent_id}, ${relative(entry.created_at, services.clock.now())}</p>
      <p>${explanation(entry)}</p>
    </div>
    ${statusBadge(entry.status)}
  </li></ul>`;
}

async function connections({ services, config }: Session, switchedOff: boolean): Promise<Child> {
  const { relay, settings, secrets } = config;
  const line = (name: string, detail: Child, state: Child) =>
    html`<li><div><b>${name}</b><p>${detail}</p></div>${state}</li>`;
  const fault = relay && (await readTransport(services.store.db, relayKey(relay)));
  const manner = settings.dispatch === "manual" && " Mail goes only with a flush.";
  const working = switchedOff
    ? badge("warn", "Paused")
    : relay
      ? badge("good", "No fault")
      : badge("captured", "Capture");
  const sending = fault?.reason
    ? line(
        "Sending",
        html`${relay?.label}: ${fault.reason} Next try: ${relative(fault.paused_until, services.clock.now())}.`,
        badge("bad", "Failing"),
      )
    : line("Sending", html`${relay ? `Through ${relay.label}.` : CAPTURE_NOTE}${manner}`, working);
  const sources = (await services.sources.health()).map(({ source, status, detail }) =>
    line(
      `Receiving: ${source}`,
      secrets.redact(detail),
      status === "ready" ? badge("good", "Ready") : badge("bad", "Failing"),
    ),
  );
  const none = line("Receiving", "To receive mail from outside, set MAILROOM_IMAP_URL.", badge("plain", "Not set"));
  return html`<ul class="rows">${sending}${sources.length > 0 ? sources : none}</ul>`;
}
