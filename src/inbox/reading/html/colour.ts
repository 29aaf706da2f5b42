// Reads CSS colours, and tells when two are too alike for text in one to be seen on the other.
import NAMED from "color-name";

/** Channels run to 255, and alpha to 1. */
export type Colour = [red: number, green: number, blue: number, alpha: number];

export const WHITE: Colour = [255, 255, 255, 1];
export const BLACK: Colour = [0, 0, 0, 1];

const SYSTEM = new Map<string, Colour>([
  ["transparent", [0, 0, 0, 0]],
  ["window", WHITE],
  ["canvas", WHITE],
  ["windowtext", BLACK],
  ["canvastext", BLACK],
]);

// Pale grey small print (#ccc on white) has a ratio of 1.6, and #eee has 1.16.
const LEAST_CONTRAST = 1.2;
const LEAST_HUE_DISTANCE = 80;

export function parseColour(value: string): Colour | undefined {
  const named = Object.hasOwn(NAMED, value) ? NAMED[value] : undefined;
  if (named) return [...named, 1];
  if (/^#([0-9a-f]{3,4}|[0-9a-f]{6}|[0-9a-f]{8})$/.test(value)) {
    const digits = value.length < 6 ? value.replace(/\w/g, "$&$&") : value;
    const [red = 0, green = 0, blue = 0, alpha = 255] = Buffer.from(digits.slice(1), "hex");
    return [red, green, blue, alpha / 255];
  }
  const [, space, list = ""] = value.match(/^(rgb|hsl)a?\(([^()]*)\)$/) ?? [];
  if (!space) return SYSTEM.get(value);
  const [first = "", second = "", third = "", fourth = "1"] = list.trim().split(/[\s,/]+/);
  const [red = 0, green = 0, blue = 0] =
    space === "rgb"
      ? [first, second, third].map((channel) => share(channel, 255) * 255)
      : fromHsl(Number.parseFloat(first), share(second, 100), share(third, 100));
  const colour: Colour = [red, green, blue, share(fourth, 1)];
  return colour.some(Number.isNaN) ? undefined : colour;
}

/** From 0 to 1, for a percentage or a number out of `whole`. */
export function share(value: string, whole: number): number {
  return Math.min(1, Math.max(0, Number.parseFloat(value) / (value.endsWith("%") ? 100 : whole)));
}

/** CSS Color 4, section 7.1. */
function fromHsl(hue: number, saturation: number, lightness: number): number[] {
  const reach = saturation * Math.min(lightness, 1 - lightness);
  return [0, 8, 4].map((offset) => {
    const turn = (((offset + hue / 30) % 12) + 12) % 12;
    return 255 * (lightness - reach * Math.max(-1, Math.min(turn - 3, 9 - turn, 1)));
  });
}

export function paintOver(top: Colour, under: Colour, opacity = 1): Colour {
  const alpha = top[3] * opacity;
  const mix = (channel: 0 | 1 | 2) => top[channel] * alpha + under[channel] * (1 - alpha);
  return [mix(0), mix(1), mix(2), 1];
}

/** Red on green of the same brightness has no contrast by WCAG's measure, and can still be read. */
export function looksAlike(one: Colour, other: Colour): boolean {
  const [first, second] = [luminance(one) + 0.05, luminance(other) + 0.05];
  const distance = Math.hypot(one[0] - other[0], one[1] - other[1], one[2] - other[2]);
  return Math.max(first / second, second / first) < LEAST_CONTRAST && distance < LEAST_HUE_DISTANCE;
}

function luminance([red, green, blue]: Colour): number {
  const linear = (value: number) => (value <= 10 ? value / 3294.6 : ((value / 255 + 0.055) / 1.055) ** 2.4);
  return 0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue);
}
