// Turns CSS lengths into pixels, on the desktop window that reading imagines.

export const WINDOW_PX = 1000;
export const FONT_PX = 16;

const UNITS = new Map(
  Object.entries({ "": 1, px: 1, pt: 4 / 3, pc: 16, in: 96, cm: 37.8, mm: 3.78, q: 0.945, rem: FONT_PX }),
);
const FONT_UNITS = new Map(Object.entries({ em: 1, ex: 0.5, ch: 0.5, lh: 1.2 }));
const FONT_NAMES = /^((x{1,3}-)?(small|large)|medium|smaller|larger|initial)$/;

/** NaN for what is no length, so that every comparison with it is false. `whole` is what 100% stands for. */
export function pixels(value: string | undefined, fontPx = FONT_PX, whole = WINDOW_PX): number {
  if (!value || value.length > 200) return Number.NaN;
  const measure = (part: string) => pixels(part.trim(), fontPx, whole);
  const [, operation, inside = ""] = value.match(/^(calc|min|max|clamp)\(([^()]*)\)$/) ?? [];
  if (operation === "calc") return sumOf(inside, measure);
  if (operation) {
    const sizes = inside.split(",").map((part) => sumOf(part, measure));
    if (operation === "clamp") return Math.max(sizes[0] ?? 0, Math.min(...sizes.slice(1)));
    return operation === "min" ? Math.min(...sizes) : Math.max(...sizes);
  }
  const [, number, unit = ""] = value.match(/^([+-]?(?:\d*\.)?\d+(?:e[+-]?\d+)?)([a-z%]*)$/) ?? [];
  if (unit === "%") return (Number(number) * whole) / 100;
  if (/^[dsl]?v(w|h|min|max)$/.test(unit)) return (Number(number) * WINDOW_PX) / 100;
  return Number(number) * (UNITS.get(unit) ?? (FONT_UNITS.get(unit) ?? Number.NaN) * fontPx);
}

function sumOf(expression: string, measure: (part: string) => number): number {
  let sum = 0;
  for (const term of expression.replaceAll(" - ", " + -1 * ").split(" + ")) {
    let product = 1;
    for (const factor of term.replaceAll("/", "*/").split("*")) {
      product *= factor.startsWith("/") ? 1 / measure(factor.slice(1)) : measure(factor);
    }
    sum += product;
  }
  return sum;
}

/** NaN for what is no font size. */
export function fontPixels(value: string, parentPx: number): number {
  if (value === "smaller" || value === "larger") return parentPx * (value === "larger" ? 1.2 : 1 / 1.2);
  const size = FONT_NAMES.test(value) ? FONT_PX : pixels(value, parentPx, parentPx);
  return size < 0 ? Number.NaN : size;
}
