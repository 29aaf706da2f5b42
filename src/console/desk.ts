// What every page works with: the operator's session, the fields of a request, and the answer to a change.
import type { Context, Handler } from "hono";
import type { Session } from "../session/session.js";

export const OPERATOR = "the operator in the console";
export const PAGE_SIZE = 50;

/** What the page's script does once a change is made. */
export interface Outcome {
  notice: string;
  /** Set when some of it could not be done. */
  problem?: boolean;
  /** Where to go; by default the page is shown afresh. */
  go?: string;
  /** A new key, shown once. */
  secret?: string;
}

export type Form = Awaited<ReturnType<typeof formOf>>;

export async function formOf(c: Context) {
  const fields = new URLSearchParams(await c.req.text());
  return {
    text: (name: string) => fields.get(name)?.trim() ?? "",
    all: (name: string) => fields.getAll(name),
    has: (name: string) => fields.has(name),
  };
}

/** A route that changes something, and so is refused in read-only mode. `id` is the path's `:id`. */
export function change(session: Session, work: (form: Form, id: string) => Promise<Outcome>): Handler {
  return async (c) => {
    await session.caller.identifyWriter();
    return c.json(await work(await formOf(c), c.req.param("id") ?? ""));
  };
}

/** A position in a list; 0 for anything else. */
export function numberIn(text: string | undefined): number {
  return /^\d{1,15}$/.test(text ?? "") ? Number(text) : 0;
}

export function oneOf<Choice extends string>(
  choices: readonly Choice[],
  given: string | undefined,
): Choice | undefined {
  return choices.find((choice) => choice === given);
}

/** A path under /console. Empty values are left out of its query. */
export function pathTo(path: string, query: Record<string, string | number | undefined> = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value ? [[name, String(value)]] : [],
  );
  return `/console${path}${pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : ""}`;
}
