// Shows a person text that someone else wrote.

/** Spells out the characters that could move a cursor, reorder a line or hide text. Line breaks and tabs stay. */
export function visible(text: string): string {
  return text.replace(
    /(?![\n\t])[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069\u{e0000}-\u{e007f}]/gu,
    (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`,
  );
}
