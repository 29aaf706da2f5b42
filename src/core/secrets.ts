// Keeps Mailroom's own secrets out of logs, results and outgoing mail.

import { randomBytes } from "node:crypto";

// A shorter secret would match ordinary words, and hold or mangle innocent mail.
const SHORTEST_SOUGHT = 8;

// Every key that Mailroom makes looks like this, so one is known even where only its hash is stored.
const OWN_KEY = /mr_[\w-]{43}/g;

export function newApiKey(): string {
  return `mr_${randomBytes(32).toString("base64url")}`;
}

export class Secrets {
  readonly #names = new Map<string, string>();

  /** `name` is what a person is told in place of the value. */
  add(name: string, value: string | undefined): void {
    if (!value || value.length < SHORTEST_SOUGHT) return;
    const base64 = Buffer.from(value).toString("base64").replace(/=+$/, "");
    const spellings = [value, base64, encodeURIComponent(value), JSON.stringify(value).slice(1, -1)];
    for (const spelling of spellings) this.#names.set(spelling, name);
  }

  /** The name of a secret that stands in the content. */
  foundIn(content: string | Buffer): string | undefined {
    for (const [spelling, name] of this.#names) if (content.includes(spelling)) return name;
    return typeof content === "string" && content.search(OWN_KEY) >= 0 ? "a Mailroom API key" : undefined;
  }

  redact(text: string): string {
    let clean = text.replace(OWN_KEY, "[secret]");
    for (const spelling of this.#names.keys()) clean = clean.replaceAll(spelling, "[secret]");
    return clean;
  }

  /** Redacts every string in plain JSON data. */
  redactAll<T>(value: T): T {
    return JSON.parse(JSON.stringify(value, (_key, item) => (typeof item === "string" ? this.redact(item) : item)));
  }
}
