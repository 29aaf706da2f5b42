// Trims by Unicode's White_Space, as Rust does. JavaScript's own trim also takes U+FEFF and leaves U+0085.

const SPACE = /\p{White_Space}/u;

export function trimStart(text: string): string {
  return text.replace(/^\p{White_Space}+/u, "");
}

export function trimEnd(text: string): string {
  // A pattern ending in `+$` is quadratic on long runs of inner space.
  let end = text.length;
  while (SPACE.test(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

export function trim(text: string): string {
  return trimEnd(trimStart(text));
}
