// The words that searches, scores and topics are made of.
import { MailroomError } from "../core/errors.js";
import { wordsOf } from "../store/words.js";

const COMMON = new Set(
  `a about after again all also am an and any are as at be because been before being both but by can could d did do does
  doing don each for from get got had has have he hello her here hi him his how i if in into is it its just let ll m may
  me more most much my new no not now of off on once one only or other our out over please re s same she should so some
  such t than thank thanks that the their them then there these they this those through to too under up us ve very was
  we were what when where which while who whom whose why will with would yes you your`.split(/\s+/),
);

const LONGEST_QUERY = 2000;
const MOST_TERMS = 16;
const SHORTEST_PREFIX = 3;

/** Each word once, without the commonest English ones. */
export function termsOf(text: string): Set<string> {
  return new Set(wordsOf(text).filter((word) => !COMMON.has(word)));
}

/** A query that has only common words is searched for as it is. */
export function queryTerms(given: string): string[] {
  const query = given.slice(0, LONGEST_QUERY);
  const words = wordsOf(query);
  if (words.length === 0) throw new MailroomError("invalid_argument", "query has no words. Give at least one.");
  const terms = termsOf(query);
  return [...(terms.size > 0 ? terms : new Set(words))].slice(0, MOST_TERMS);
}

/** As in mail search: a term of three characters or more may be the start of a word. */
export function matchesTerm(word: string, term: string): boolean {
  return term.length >= SHORTEST_PREFIX ? word.startsWith(term) : word === term;
}

export type Field = [weight: number, words: string[]];

/** From 0 to 1: the mean, over the terms, of the weight of the best field that has the term. */
export function relevance(terms: string[], ...fields: Field[]): number {
  const weightOf = (term: string) =>
    Math.max(0, ...fields.map(([weight, words]) => (words.some((word) => matchesTerm(word, term)) ? weight : 0)));
  return rounded(terms.reduce((sum, term) => sum + weightOf(term), 0) / Math.max(1, terms.length));
}

/** The cosine of two sets, from 0 to 1. */
export function overlap(a: Set<string>, b: Set<string>): number {
  const shared = [...a].filter((word) => b.has(word)).length;
  return shared === 0 ? 0 : shared / Math.sqrt(a.size * b.size);
}

export function rounded(score: number): number {
  return Math.round(score * 1000) / 1000;
}

/** Those that scored, best first. Equals keep their order. */
export function ranked<Item extends { score: number }>(items: Item[]): Item[] {
  return items.filter(({ score }) => score > 0).sort((a, b) => b.score - a.score);
}

/** On one line, and cut at a space where there is one. */
export function shortened(text: string, length: number): string {
  const characters = [
    ...text
      .trim()
      .slice(0, 8 * length)
      .replace(/\s+/g, " "),
  ];
  const start = characters.slice(0, length).join("");
  return characters.length > length ? `${start.replace(/ \S*$/, "")}…` : start;
}

export function groupBy<Item>(items: Item[], keysOf: (item: Item) => Iterable<string>): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    for (const key of keysOf(item)) {
      if (!groups.get(key)?.push(item)) groups.set(key, [item]);
    }
  }
  return groups;
}
