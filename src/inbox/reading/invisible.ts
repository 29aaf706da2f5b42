// Removes the characters that draw nothing, and so can carry text that a person would not see.
import type { Findings } from "./findings.js";

// The flags of England, Scotland and Wales are the only tag sequences that fonts draw.
const FLAGS = ["gbeng", "gbsct", "gbwls"].map(
  (name) => `${String.fromCodePoint(...[...name].map((letter) => 0xe0000 + letter.charCodeAt(0)))}\u{e007f}`,
);
const IGNORABLE_RUN = /\p{Default_Ignorable_Code_Point}+/gu;
const JOINER = /^\ufe0f?\u200d$|^\u200c$/u;
const SELECTOR = /^[\ufe0e\ufe0f]$/u;
const IDEOGRAPH_SELECTOR = /^[\u{e0100}-\u{e011f}]$/u;
const TAG_OR_OVERRIDE = /[\u{e0000}-\u{e007f}\u202d\u202e]/u;
const TELLING_RUN = 4;

/** Line ends become LF, and other control characters go. What spelling and emoji need stays. */
export function withoutInvisible(text: string, findings: Findings): string {
  const plain = text.replace(/\r\n?|[\u2028\u2029\f\v]/g, "\n").replace(/(?![\n\t])[\p{Cc}\p{Cs}]/gu, "");
  return plain.replace(IGNORABLE_RUN, (run: string, at: number) => {
    const before = plain.slice(Math.max(0, at - 2), at);
    const after = plain.slice(at + run.length, at + run.length + 2);
    if (isNeeded(run, before, after)) return run;
    if (TAG_OR_OVERRIDE.test(run) || run.length >= TELLING_RUN) findings.hid("invisible characters");
    return "";
  });
}

function isNeeded(run: string, before: string, after: string): boolean {
  if (before === "\u{1f3f4}" && FLAGS.includes(run)) return true;
  if (JOINER.test(run)) return /[^\p{ASCII}\s]$/u.test(before) && /^[^\p{ASCII}\s]/u.test(after);
  if (SELECTOR.test(run)) return /\p{Emoji}$/u.test(before);
  return IDEOGRAPH_SELECTOR.test(run) && /\p{Ideographic}$/u.test(before);
}

export function oneLine(text: string, findings: Findings): string {
  return withoutInvisible(text, findings)
    .replace(/[\n\t ]+/g, " ")
    .trim();
}
