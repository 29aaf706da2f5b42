// Mail by outcome over time, as stacked bars.
import { DAY, HOUR, isoTime } from "../core/clock.js";
import type { Status } from "../core/mail.js";
import { countBySlot } from "../store/console.js";
import type { Db } from "../store/schema.js";
import { figure, html } from "./markup.js";
import { empty, type Tone } from "./widgets.js";

export const RANGES = {
  day: { name: "24 hours", slots: 24, stepMs: HOUR },
  week: { name: "7 days", slots: 28, stepMs: 6 * HOUR },
  month: { name: "30 days", slots: 30, stepMs: DAY },
};

const SERIES: { name: string; tone: Tone; statuses: Status[] }[] = [
  { name: "Sent", tone: "good", statuses: ["sent"] },
  { name: "Captured", tone: "captured", statuses: ["captured"] },
  { name: "Waiting", tone: "info", statuses: ["pending", "held", "sending"] },
  { name: "Partial or uncertain", tone: "warn", statuses: ["partial", "uncertain"] },
  { name: "Failed", tone: "bad", statuses: ["failed"] },
  { name: "Cancelled", tone: "plain", statuses: ["cancelled"] },
];

const sum = (counts: number[]) => counts.reduce((total, count) => total + count, 0);

export async function outcomeChart(db: Db, range: keyof typeof RANGES, now: number) {
  const { name, slots, stepMs } = RANGES[range];
  const first = Math.floor(now / stepMs) - slots + 1;
  const rows = await countBySlot(db, first * stepMs, stepMs);
  if (rows.length === 0) {
    return empty(
      "overview",
      `No mail in the last ${name}`,
      "Each entry is counted here by its outcome, as it happens.",
    );
  }
  const columns = Array.from({ length: slots }, (_, index) => {
    const own = rows.filter(({ slot }) => Number(slot) === first + index);
    const counts = SERIES.map(({ statuses }) =>
      sum(own.map(({ status, count }) => (statuses.includes(status) ? Number(count) : 0))),
    );
    return { start: new Date((first + index) * stepMs), counts };
  });
  const top = roundedUp(Math.max(...columns.map(({ counts }) => sum(counts))));

  const bars = columns.map(({ start, counts }) => {
    const told = SERIES.flatMap((series, index) => (counts[index] ? `${series.name} ${counts[index]}` : []));
    const pieces = counts.map((count, index) => {
      const y = top - sum(counts.slice(0, index + 1));
      return count > 0 && html`<rect class="${SERIES[index]?.tone}" y="${y}" width="1" height="${count}"/>`;
    });
    const label = `${isoTime(start.getTime()).slice(0, 16).replace("T", " ")} UTC: ${told.join(", ") || "no mail"}`;
    return html`<svg viewBox="0 0 1 ${top}" preserveAspectRatio="none" role="img"><title>${label}</title>${pieces}</svg>`;
  });
  const tick = (start: Date) =>
    range === "day"
      ? start.toISOString().slice(11, 16)
      : start.toLocaleDateString("en-US", { month: "short", day: "numeric", timeZone: "UTC" });
  const every = range === "month" ? 5 : 4;
  const legend = SERIES.map(({ name, tone }, index) => {
    const total = sum(columns.map(({ counts }) => counts[index] ?? 0));
    return html`<li><span class="dot ${tone}"></span>${name} <b>${figure(total)}</b></li>`;
  });
  return html`<ul class="legend">${legend}</ul>
    <div class="chart">
      <div class="scale" aria-hidden="true">${[top, top / 2, 0].map((mark) => html`<span>${figure(mark)}</span>`)}</div>
      <div class="bars">${bars}</div>
      <div class="ticks" aria-hidden="true">
        ${columns.map(({ start }, index) => index % every === 0 && html`<span>${tick(start)}</span>`)}
      </div>
    </div>
    <p class="caption">Entries by the time they were accepted (UTC), and how they stand now.</p>`;
}

/** An even, round number, so that its half is a whole mark too. */
function roundedUp(most: number): number {
  const step = 2 * 10 ** Math.max(0, Math.floor(Math.log10(most / 2)));
  return Math.max(2, Math.ceil(most / step) * step);
}
