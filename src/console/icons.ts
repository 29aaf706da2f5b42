// The console's icons: strokes on a grid of 20.
import { type Html, html } from "./markup.js";

const PATHS = {
  overview: "M4 16V10M10 16V4M16 16V8",
  approvals: "M10 2.5a7.5 7.5 0 1 0 0 15a7.5 7.5 0 0 0 0-15M6.8 10.2l2.2 2.2l4.2-4.6",
  queue: "M17.5 2.5l-5 15l-3.2-6.8l-6.8-3.2zM17.5 2.5l-8.2 8.2",
  mail: "M4 4h12a1.5 1.5 0 0 1 1.5 1.5v9A1.5 1.5 0 0 1 16 16H4a1.5 1.5 0 0 1-1.5-1.5v-9A1.5 1.5 0 0 1 4 4M3 6l7 5l7-5",
  agents:
    "M5 6.5h10a2 2 0 0 1 2 2V14a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V8.5a2 2 0 0 1 2-2M10 6.5V3M7.5 10.5v1.5M12.5 10.5v1.5",
  lists: "M7.5 5h9M7.5 10h9M7.5 15h9M3.5 5h.5M3.5 10h.5M3.5 15h.5",
  suppressions: "M10 2.5a7.5 7.5 0 1 0 0 15a7.5 7.5 0 0 0 0-15M4.8 4.8l10.4 10.4",
  templates:
    "M4.5 3h11A1.5 1.5 0 0 1 17 4.5v11a1.5 1.5 0 0 1-1.5 1.5h-11A1.5 1.5 0 0 1 3 15.5v-11A1.5 1.5 0 0 1 4.5 3M3 8h14M8 8v9",
  file: "M11.5 2.5H5.5a1 1 0 0 0-1 1v13a1 1 0 0 0 1 1h9a1 1 0 0 0 1-1v-10zM11.5 2.5v4h4",
};

export type IconName = keyof typeof PATHS;

export function icon(name: IconName): Html {
  return html`<svg class="icon" viewBox="0 0 20 20" aria-hidden="true"><path d="${PATHS[name]}"/></svg>`;
}
