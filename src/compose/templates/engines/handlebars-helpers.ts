// The helpers that Handlebars templates may call, beside the language's own.
import Handlebars from "handlebars";
import { quote } from "../../../core/errors.js";
import { isObject } from "../../../core/json.js";
import { formatDate } from "./dates.js";

type Helper = (values: unknown[], named: Record<string, unknown>) => unknown;

/** These show their first argument, so its absence earns a warning. */
export const FORMATTERS: Record<string, Helper> = {
  date: ([value, pattern], { zone = "UTC", locale = "en-US" }) =>
    isBlank(value)
      ? ""
      : formatDate(value, pattern === undefined ? undefined : show(pattern), show(zone), show(locale)),
  number: ([value], named) => (isBlank(value) ? "" : formatNumber(value, named)),
  upper: ([value]) => show(value).toUpperCase(),
  lower: ([value]) => show(value).toLowerCase(),
  join: ([list, separator = ", "]) => (Array.isArray(list) ? list.map(show).join(show(separator)) : show(list)),
  lines: ([value]) => new Handlebars.SafeString(Handlebars.escapeExpression(show(value)).replace(/\r?\n/g, "<br>")),
  json: ([value]) => JSON.stringify(value, null, 2) ?? "",
};

export const TESTS: Record<string, Helper> = {
  default: (values) => values.find((value) => !isBlank(value)) ?? "",
  lookup: ([owner, key]) => Object.getOwnPropertyDescriptor(owner ?? {}, show(key))?.value,
  len: ([value]) => (typeof value === "string" ? [...value] : Object.keys(value ?? {})).length,
  eq: ([a, b]) => a === b || compare(a, b) === 0,
  ne: ([a, b]) => a !== b && compare(a, b) !== 0,
  lt: ([a, b]) => compare(a, b) < 0,
  lte: ([a, b]) => compare(a, b) <= 0,
  gt: ([a, b]) => compare(a, b) > 0,
  gte: ([a, b]) => compare(a, b) >= 0,
  and: (values) => values.every(isTruthy),
  or: (values) => values.some(isTruthy),
  not: ([value]) => !isTruthy(value),
};

export function show(value: unknown): string {
  if (Array.isArray(value)) return value.map(show).join(",");
  return isObject(value) && !(value instanceof Handlebars.SafeString) ? JSON.stringify(value) : String(value ?? "");
}

/** As `{{#if}}` has it. */
export function isTruthy(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}

function isBlank(value: unknown): boolean {
  return value === undefined || value === null || value === "";
}

function isNumeric(value: unknown): boolean {
  return typeof value === "number" || (typeof value === "string" && /^\s*[-+]?\d+(\.\d+)?\s*$/.test(value));
}

/** NaN for values that have no order. Scripts often send numbers as text, and "10" must come after "9". */
function compare(a: unknown, b: unknown): number {
  if (typeof a === "string" && typeof b === "string") {
    const byValue = isNumeric(a) && isNumeric(b) ? Number(a) - Number(b) : 0;
    return byValue || Number(a > b) - Number(a < b);
  }
  return isNumeric(a) && isNumeric(b) ? Number(a) - Number(b) : Number.NaN;
}

// Making a formatter costs a hundred times more than using one.
const numberFormats = new Map<string, Intl.NumberFormat>();

function formatNumber(
  value: unknown,
  { decimals, currency, style, locale = "en-US" }: Record<string, unknown>,
): string {
  if (!isNumeric(value)) throw new Error(`${quote(value)} is not a number`);
  const key = JSON.stringify([decimals, currency, style, locale]);
  const format =
    numberFormats.get(key) ??
    new Intl.NumberFormat(show(locale), {
      ...(style === "percent" && { style }),
      ...(style === "compact" && { notation: style }),
      ...(currency !== undefined && { style: "currency", currency: show(currency) }),
      ...(decimals !== undefined && {
        minimumFractionDigits: Number(decimals),
        maximumFractionDigits: Number(decimals),
      }),
    });
  if (numberFormats.size > 100) numberFormats.clear();
  numberFormats.set(key, format);
  return format.format(/^-?\d+$/.test(String(value)) && typeof value === "string" ? BigInt(value) : Number(value));
}
