// The values that templates compute with, and how JSON becomes them.
import { Fault } from "./errors.js";

/**
 * Tera tells integers from floats, so an integer is a bigint and a float is a number. An object is a Map in key
 * order: unlike a plain object, it has no prototype for a template to reach.
 */
export type Value = null | boolean | bigint | number | string | Value[] | Dict;
export type Dict = Map<string, Value>;
export type Numeric = bigint | number;
export type Kind = "null" | "boolean" | "number" | "string" | "array" | "object";

export const MAX_VALUE_DEPTH = 256;
const INTEGER_BOUND = 2n ** 63n;

export function fromJson(json: unknown, depth = 0): Value {
  if (typeof json === "string" || typeof json === "boolean") return json;
  if (typeof json === "number") return Number.isInteger(json) && fitsInteger(json) ? BigInt(json) : finiteOrNull(json);
  if (typeof json !== "object" || json === null) return null;
  if (depth >= MAX_VALUE_DEPTH) throw valueTooDeep();
  if (Array.isArray(json)) return Array.from(json, (item) => fromJson(item, depth + 1));
  const present = Object.entries(json).filter(([, item]) => item !== undefined);
  return dictOf(present.map(([key, item]) => [key, fromJson(item, depth + 1)]));
}

export function valueTooDeep(): Fault {
  return new Fault(`a value nests deeper than ${MAX_VALUE_DEPTH} levels`, { limit: "depth" });
}

/** Of two entries with one key, the later wins. */
export function dictOf(entries: Iterable<[string, Value]>): Dict {
  return new Map([...entries].sort(([a], [b]) => compareText(a, b)));
}

/** By code point, as in Rust. The `<` operator would put emoji before U+E000 to U+FFFF. */
export function compareText(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

export function fitsInteger(value: Numeric): boolean {
  return value >= -INTEGER_BOUND && value < INTEGER_BOUND;
}

/** Drops the fraction, and stops at the ends of the 64-bit range. */
export function toInteger(value: number): bigint {
  if (Number.isNaN(value)) return 0n;
  if (fitsInteger(value)) return BigInt(Math.trunc(value));
  return value < 0 ? -INTEGER_BOUND : INTEGER_BOUND - 1n;
}

export function finiteOrNull(value: number): number | null {
  return Number.isFinite(value) ? value : null;
}

export function isNumeric(value: unknown): value is Numeric {
  return typeof value === "bigint" || typeof value === "number";
}

export function kindOf(value: Value): Kind {
  if (value === null) return "null";
  if (isNumeric(value)) return "number";
  if (typeof value === "object") return Array.isArray(value) ? "array" : "object";
  return typeof value === "string" ? "string" : "boolean";
}

/** For messages. It gives the type alone, since a context may hold secrets. */
export function describe(value: Value): string {
  if (value === null) return "null";
  if (isNumeric(value)) return typeof value === "bigint" ? "an integer" : "a float";
  return `${typeof value === "object" ? "an" : "a"} ${kindOf(value)}`;
}

export function isTruthy(value: Value): boolean {
  if (Array.isArray(value)) return value.length > 0;
  return value instanceof Map ? value.size > 0 : Boolean(value);
}

/** Strict about numbers: 1 is not 1.0 here, though it is for the `==` operator. */
export function isSame(a: Value, b: Value | undefined): boolean {
  if (a === b) return true;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => isSame(item, b[i]));
  if (!(a instanceof Map && b instanceof Map)) return false;
  return a.size === b.size && [...a].every(([key, item]) => isSame(item, b.get(key)));
}

/** Undefined when any step is missing. */
export function follow(start: Value | undefined, keys: string[]): Value | undefined {
  let value = start;
  for (const key of keys) {
    if (value instanceof Map) value = value.get(key);
    else if (Array.isArray(value) && /^(0|[1-9]\d*)$/.test(key)) value = value[Number(key)];
    else return undefined;
  }
  return value;
}
