// The pieces that several pages are made of.
import type { Status } from "../core/mail.js";
import type { Session } from "../session/session.js";
import { type IconName, icon } from "./icons.js";
import { type Child, capitalised, type Html, html } from "./markup.js";

export type Tone = "good" | "bad" | "warn" | "info" | "plain" | "captured";

const TONES: Record<Status, Tone> = {
  pending: "info",
  held: "warn",
  sending: "info",
  sent: "good",
  captured: "captured",
  partial: "warn",
  failed: "bad",
  cancelled: "plain",
  uncertain: "warn",
};

export const badge = (tone: Tone, text: string) => html`<span class="badge ${tone}">${text}</span>`;

export const statusBadge = (status: Status) => badge(TONES[status], capitalised(status));

export const note = (tone: Tone, text: Child) => html`<p class="note ${tone}">${text}</p>`;

export function empty(name: IconName, title: string, advice: Child): Html {
  return html`<div class="empty">${icon(name)}<h2>${title}</h2><p>${advice}</p></div>`;
}

export function card(title: string, body: Child, aside?: Child): Html {
  return html`<section class="card"><header><h2>${title}</h2>${aside}</header>${body}</section>`;
}

/** Pairs with no value are left out. */
export function facts(pairs: [string, Child][]): Html {
  const shown = pairs.filter(([, value]) => value);
  return html`<dl class="facts">${shown.map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`)}</dl>`;
}

/** A column's kind is its class: `main` takes the room, and `minor` gives way on a narrow screen. */
export function table(columns: [title: string, kind: string][], rows: Child[][]): Html {
  const cells = (row: Child[]) => row.map((cell, index) => html`<td class="${columns[index]?.[1]}">${cell}</td>`);
  return html`<table>
    <thead><tr>${columns.map(([title, kind]) => html`<th scope="col" class="${kind}"><span>${title}</span></th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody>
  </table>`;
}

export function tabs(label: string, items: { text: Child; href: string; current: boolean }[]): Html {
  const links = items.map(
    ({ text, href, current }) => html`<a href="${href}" aria-current="${String(current)}">${text}</a>`,
  );
  return html`<nav class="tabs" aria-label="${label}">${links}</nav>`;
}

export function pager(first: string | false, next: string | false): Child {
  if (!first && !next) return undefined;
  return html`<nav class="pager" aria-label="Pages">
    ${first && html`<a class="button" href="${first}">First page</a>`}
    ${next && html`<a class="button" href="${next}" rel="next">Next page</a>`}
  </nav>`;
}

/** A form that changes something. The script sends it, and asks `confirm` first. */
export function form(
  { config }: Session,
  path: string,
  body: Child,
  options: { confirm?: string; kind?: string } = {},
) {
  return html`<form method="post" action="/console${path}" class="${options.kind}" data-confirm="${options.confirm}">
    <fieldset ${config.settings.read_only && "disabled"}>${body}</fieldset>
  </form>`;
}

export const button = (text: string, kind?: "primary" | "danger" | "quiet") =>
  html`<button class="${kind}">${text}</button>`;

export const hidden = (name: string, value: string | undefined) =>
  value && html`<input type="hidden" name="${name}" value="${value}">`;

export function field(
  label: string,
  name: string,
  options: { hint?: string; value?: string; required?: boolean } = {},
) {
  return html`<label class="field">${label}<input name="${name}" value="${options.value}" placeholder="${options.hint}"
    autocomplete="off" ${options.required && "required"}></label>`;
}

export function optionsOf(choices: (string | [value: string, text: string])[], chosen?: string | null): Html[] {
  return choices.map((choice) => {
    const [value, text] = typeof choice === "string" ? [choice, choice] : choice;
    return html`<option value="${value}" ${value === chosen && "selected"}>${text}</option>`;
  });
}

export function select(label: string, name: string, ...choices: Parameters<typeof optionsOf>): Html {
  return html`<label class="field narrow">${label}<select name="${name}">${optionsOf(...choices)}</select></label>`;
}

export function checkbox(label: string, name: string, checked = false): Html {
  return html`<label class="check"><input type="checkbox" name="${name}" ${checked && "checked"}>${label}</label>`;
}

export function searchForm(path: string, label: string, value: string, more?: Child): Html {
  return html`<form class="search" role="search" action="/console${path}">
    <input type="search" name="q" value="${value}" aria-label="${label}" placeholder="${label}" maxlength="500">
    ${more}<button>Search</button>
  </form>`;
}
