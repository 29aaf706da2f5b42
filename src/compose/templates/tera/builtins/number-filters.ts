// The filters that work on numbers, or make them.
import { quote } from "../../../../core/errors.js";
import { finiteOrNull, fitsInteger, isNumeric, type Numeric, toInteger, type Value } from "../values.js";
import { trim } from "../whitespace.js";
import { COUNT, type Filter, INTEGER, type Invocation, NUMBER, on, STRING } from "./invocation.js";

export const NUMBER_FILTERS: Record<string, Filter> = {
  abs: on(NUMBER, (value) => (typeof value === "number" ? Math.abs(value) : value < 0n ? -value : value)),
  round: on(NUMBER, round),
  pluralize: on(NUMBER, pluralize),
  filesizeformat: on(COUNT, formatFileSize),
  int,
  float,
};

const ROUNDINGS = new Map([
  // Math.round sends -2.5 to -2, and Tera to -3.
  ["common", (value: number) => Math.sign(value) * Math.round(Math.abs(value))],
  ["ceil", Math.ceil],
  ["floor", Math.floor],
]);

function round(value: Numeric, call: Invocation): Value {
  const method = call.optional("method", STRING) ?? "common";
  const rounding = ROUNDINGS.get(method);
  if (!rounding) throw call.fault(`knows the methods common, ceil and floor, not ${quote(method)}`);
  const scale = Number(`1e${call.optional("precision", INTEGER) ?? 0}`);
  return finiteOrNull(rounding(Number(value) * scale) / scale);
}

function pluralize(count: Numeric, call: Invocation): string {
  const singular = call.optional("singular", STRING) ?? "";
  const plural = call.optional("plural", STRING) ?? "s";
  return Math.abs(Number(count)) === 1 ? singular : plural;
}

const UNITS = ["B", "KB", "MB", "GB", "TB", "PB", "EB"];

function formatFileSize(bytes: bigint): string {
  let size = Number(bytes);
  let unit = 0;
  for (; size >= 1024; unit++) size /= 1024;
  // Rust breaks an exact tie toward the even digit and toFixed upward. They part only at .125 and .625.
  const digits = Number.isInteger(size) ? String(size) : (size % 0.5 === 0.125 ? size - 0.001 : size).toFixed(2);
  return `${digits} ${UNITS[unit]}`;
}

const PREFIXES = new Map([
  [2, /^(0b)+/],
  [8, /^(0o)+/],
  [16, /^(0x)+/],
]);

function int(input: Value, call: Invocation): Value {
  const fallback = call.optional("default", INTEGER) ?? 0n;
  const base = Number(call.optional("base", COUNT) ?? 10);
  if (isNumeric(input)) return typeof input === "bigint" ? input : toInteger(input);
  if (typeof input !== "string") throw call.wrongInput(input, "a string or a number");
  if (base < 2 || base > 36) throw call.fault("needs a base from 2 to 36");
  const text = trim(input).replace(PREFIXES.get(base) ?? "", "");
  const decimal = text.includes(".") ? readFloat(text) : undefined;
  return decimal === undefined ? (readInteger(text, base) ?? fallback) : toInteger(decimal);
}

function float(input: Value, call: Invocation): Value {
  const fallback = Number(call.optional("default", NUMBER) ?? 0);
  if (isNumeric(input)) return Number(input);
  if (typeof input !== "string") throw call.wrongInput(input, "a string or a number");
  return finiteOrNull(readFloat(trim(input)) ?? fallback);
}

function readInteger(text: string, base: number): bigint | undefined {
  const sign = text.startsWith("-") ? -1n : 1n;
  let value = 0n;
  const digits = text.replace(/^[+-]/, "");
  for (const character of digits) {
    const digit = Number.parseInt(character, base);
    if (Number.isNaN(digit)) return undefined;
    value = value * BigInt(base) + sign * BigInt(digit);
    if (!fitsInteger(value)) return undefined;
  }
  return digits ? value : undefined;
}

function readFloat(text: string): number | undefined {
  if (/^[+-]?(inf|infinity|nan)$/i.test(text)) return Number.NaN;
  return /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : undefined;
}
