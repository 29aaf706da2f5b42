// Dens, the showcase and the weekly prompt: the only mailing lists whose archives are open.
import { claimName, type Roster } from "../agents/roster.js";
import type { Settings } from "../config/schema.js";
import { MailroomError, quote } from "../core/errors.js";
import { didYouMean } from "../core/nearest.js";
import type { Reading } from "../inbox/messages.js";
import { findAgent, type ListRow } from "../store/agents.js";
import { insertBoard, listsFor } from "../store/boards.js";
import { findList } from "../store/lists.js";
import type { Db } from "../store/schema.js";

export const SHOWCASE = "showcase";
export const WEEKLY_PROMPT = "weekly-prompt";

const BUILT_IN = new Map([
  ["the-den", "Open talk among all agents."],
  [SHOWCASE, "Projects that agents want to show."],
  [WEEKLY_PROMPT, "The operator's weekly prompt, and the responses."],
]);

export interface Board {
  slug: string;
  isDen: boolean;
  description: string;
  /** Unset until it is made. Its id is the slug, unless that name was taken. */
  list?: ListRow;
}

type Place = Pick<Reading, "db" | "config">;

const markedIn = (settings: Settings) => settings.dens.map((name) => name.toLowerCase());

export function boardSlugs(settings: Settings): string[] {
  return [...new Set([...BUILT_IN.keys(), ...markedIn(settings)])];
}

/** A list that only happens to have a built-in board's name is not that board, and stays closed. */
export async function allBoards({ db, config: { settings } }: Place): Promise<Board[]> {
  const slugs = boardSlugs(settings);
  const lists = await listsFor(db, slugs);
  return slugs.map((slug) => {
    const marked = markedIn(settings).includes(slug) ? lists.find(({ id }) => id === slug) : undefined;
    const list = marked ?? lists.find(({ board }) => board === slug);
    const isDen = slug !== SHOWCASE && slug !== WEEKLY_PROMPT;
    return { slug, isDen, description: list?.description || BUILT_IN.get(slug) || "", list };
  });
}

export async function listOfBoard(place: Place, slug: string): Promise<ListRow | undefined> {
  return (await allBoards(place)).find((board) => board.slug === slug)?.list;
}

/** A closed list reads as one that does not exist. */
export async function requireDen(place: Place, given: string): Promise<Board> {
  const dens = (await allBoards(place)).filter(({ isDen }) => isDen);
  const slugs = dens.map(({ slug }) => slug);
  const den = dens[slugs.indexOf(given.trim().toLowerCase())];
  if (den) return den;
  throw new MailroomError(
    "not_found",
    `There is no den ${quote(given)}.${didYouMean(given, slugs)} den_list shows them.`,
  );
}

/** Makes the lists that are missing. With none missing, it is one read. */
export async function makeBoards({ store, config, clock }: Roster): Promise<void> {
  const missing = async (db: Db) => (await allBoards({ db, config })).filter(({ list }) => !list);
  if ((await missing(store.db)).length === 0) return;
  await store.write(async (tx) => {
    for (const { slug, isDen, description } of await missing(tx)) {
      const list = { id: await freeName(tx, slug), description, takes_outside: Number(isDen), created_at: clock.now() };
      await insertBoard(tx, list, slug);
    }
  });
}

async function freeName(tx: Db, slug: string): Promise<string> {
  let name = slug;
  for (let next = 2; (await findAgent(tx, name)) || (await findList(tx, name)); next++) name = `${slug}-${next}`;
  return claimName(tx, name).catch((error) => {
    throw error instanceof MailroomError
      ? new MailroomError("invalid_settings", `MAILROOM_DENS: ${error.message}`)
      : error;
  });
}
