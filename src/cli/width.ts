// How many columns of a terminal a text takes.

// East Asian Wide and Fullwidth (Unicode annex 11), by block, and emoji that are drawn as pictures.
const WIDE =
  /[\u1100-\u115f\u2e80-\u303e\u3041-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}]|\p{Emoji_Presentation}|\p{Emoji}\ufe0f/u;
const UNSEEN = /^[\p{M}\p{Cf}\p{Noncharacter_Code_Point}]+$/u;

let segmenter: Intl.Segmenter | undefined;

function characters(text: string): string[] {
  segmenter ??= new Intl.Segmenter();
  return Array.from(segmenter.segment(text), ({ segment }) => segment);
}

export function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return characters(text).reduce((sum, one) => sum + (UNSEEN.test(one) ? 0 : WIDE.test(one) ? 2 : 1), 0);
}

export function cutToWidth(text: string, most: number): string {
  if (widthOf(text) <= most) return text;
  let width = 0;
  const fitting = characters(text).filter((one) => {
    width += widthOf(one);
    return width < most;
  });
  return `${fitting.join("")}…`;
}
