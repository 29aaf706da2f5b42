// The full-text index. Text is folded and split here, so that search acts the same in every script and engine.
import { type Expression, type SqlBool, sql } from "kysely";
import type { Db } from "./schema.js";

// Accents, and the optional vowel points of Hebrew and Arabic. The marks of Indic scripts are part of the word.
const ACCENTS = /[\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0670]|\u0640|\p{Cf}/gu;
const LETTERS: Record<string, string> = {
  ß: "ss",
  æ: "ae",
  œ: "oe",
  ø: "o",
  ł: "l",
  đ: "d",
  ð: "d",
  þ: "th",
  ı: "i",
  ς: "σ",
};
// These are written without spaces, so each character is a word, and a query for several is a phrase.
const UNSPACED =
  "\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Hangul}\\p{sc=Thai}\\p{sc=Lao}\\p{sc=Khmer}\\p{sc=Myanmar}\\p{Extended_Pictographic}";
const WORD = new RegExp(`[${UNSPACED}]|(?:(?![${UNSPACED}])[\\p{L}\\p{M}\\p{N}]){1,60}`, "gu");

const MOST_INDEXED = 1_000_000;
const MOST_TERMS = 32;

export function wordsOf(text: string): string[] {
  const folded = text
    .normalize("NFKD")
    .toLowerCase()
    .replace(ACCENTS, "")
    .replace(/[\ufe0e\ufe0f]/g, "")
    .normalize("NFC");
  return folded.replace(/[ßæœøłđðþıς]/g, (letter) => LETTERS[letter] ?? letter).match(WORD) ?? [];
}

export async function indexWords(tx: Db, seq: number, texts: string[]): Promise<void> {
  const words = wordsOf(texts.join("\n").slice(0, MOST_INDEXED)).join(" ");
  await sql`insert or replace into message_words (rowid, words) values (cast(${seq} as integer), ${words})`.execute(tx);
}

export async function forgetWords(tx: Db, seq: number): Promise<void> {
  await sql`delete from message_words where rowid = cast(${seq} as integer)`.execute(tx);
}

/**
 * Every term must occur. A quoted term is exact, and another may be the start of a word. Nothing else in a query
 * is syntax. Undefined when the query has no words.
 */
export function matchesWords(query: string): Expression<SqlBool> | undefined {
  const terms = [...query.matchAll(/"([^"]*)"|[^\s"]+/g)].flatMap(([term, quoted]) => {
    const words = wordsOf(quoted ?? term).slice(0, MOST_TERMS);
    const isPrefix = quoted === undefined && (words.at(-1)?.length ?? 0) >= 3;
    return words.length > 0 ? `"${words.join(" ")}"${isPrefix ? " *" : ""}` : [];
  });
  if (terms.length === 0) return undefined;
  const match = terms.slice(0, MOST_TERMS).join(" AND ");
  return sql<SqlBool>`messages.seq in (select rowid from message_words where message_words match ${match})`;
}
