// The one way that text gets into a page, and how numbers and times are written there.
import { html as escaping } from "hono/html";
import { isoTime, SECOND } from "../core/clock.js";
import { visible } from "../core/visible.js";

export type Html = ReturnType<typeof escaping>;
export type Child = Html | string | number | boolean | null | undefined | Child[];

/** Escapes every string, and spells out the characters that could hide text or reorder an address. */
export function html(strings: TemplateStringsArray, ...values: Child[]): Html {
  const shown = (value: Child): Child =>
    typeof value === "string"
      ? visible(value.replaceAll("\r\n", "\n"))
      : Array.isArray(value)
        ? value.map(shown)
        : value;
  return escaping(strings, ...values.map(shown));
}

export const figure = (count: number) => count.toLocaleString("en-US");

export const counted = (count: number, one: string, many = `${one}s`) => `${figure(count)} ${count === 1 ? one : many}`;

export const capitalised = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);

export const subjectOr = (subject: string) => subject.trim() || "(no subject)";

export function firstOf(addresses: string[]): string {
  return addresses.length > 1 ? `${addresses[0]} +${addresses.length - 1}` : (addresses[0] ?? "");
}

export function fileSize(bytes: number): string {
  if (bytes < 1000) return counted(bytes, "byte");
  return bytes < 999_500 ? `${Math.round(bytes / 1000)} KB` : `${(bytes / 1_000_000).toFixed(1)} MB`;
}

const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["min", 60],
] as const;

/** "5 min ago" or "in 2 days". */
export function relative(time: string | number, now: number): Html {
  const at = new Date(time).getTime();
  const seconds = Math.abs(now - at) / SECOND;
  const unit = UNITS.find(([, length]) => seconds >= length);
  const span = unit && counted(Math.round(seconds / unit[1]), unit[0], unit[0] === "min" ? "min" : undefined);
  const words = at > now ? `in ${span ?? "a moment"}` : span ? `${span} ago` : "just now";
  return html`<time datetime="${isoTime(at)}">${words}</time>`;
}

/** The script puts it in the reader's own zone. */
export function exact(time: string | number): Html {
  const iso = new Date(time).toISOString();
  return html`<time datetime="${iso}" data-exact>${iso.slice(0, 19).replace("T", " ")} UTC</time>`;
}
