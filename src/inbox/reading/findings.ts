// Collects what went wrong or was left out while reading. No warning repeats the sender's words.
import { LIMITS } from "./limits.js";

export class Findings {
  malformed = false;
  readonly #warnings = new Set<string>();
  readonly #hidden = new Set<string>();

  warn(warning: string): void {
    this.#warnings.add(warning);
  }

  fault(warning: string): void {
    this.malformed = true;
    this.warn(warning);
  }

  /** `how` names the means of hiding. */
  hid(how: string): void {
    this.#hidden.add(how);
  }

  bounded(text: string): string {
    if (text.length <= LIMITS.textLength) return text;
    this.warn(`The text was cut at the limit of ${LIMITS.textLength} characters.`);
    return cut(text, LIMITS.textLength);
  }

  get warnings(): string[] {
    const means = [...this.#hidden].join(", ");
    return [...this.#warnings, ...(means ? [`Hidden text that a person would not see was left out (${means}).`] : [])];
  }
}

/** Never ends on half a character. */
export function cut(text: string, length: number): string {
  return text.length <= length ? text : text.slice(0, length).replace(/[\ud800-\udbff]$/, "");
}
