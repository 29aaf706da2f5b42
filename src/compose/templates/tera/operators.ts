// What arithmetic, comparison and `in` do to values.
import { Fault } from "./errors.js";
import type { Arithmetic, Comparison } from "./syntax.js";
import { describe, fitsInteger, isNumeric, isSame, type Numeric, toInteger, type Value } from "./values.js";

/** A result that is not finite is NaN, which then spreads through the rest of the sum. */
export function calculate(operator: Arithmetic, left: Numeric, right: Numeric): Numeric {
  if (operator !== "/" && typeof left === "bigint" && typeof right === "bigint") {
    if (operator === "%" && right === 0n) throw new Fault("% cannot divide by zero");
    const result = ON_INTEGERS[operator](left, right);
    if (!fitsInteger(result)) throw new Fault(`the result of ${operator} does not fit in 64 bits`);
    return result;
  }
  const result = ON_FLOATS[operator](Number(left), Number(right));
  if (operator === "/" && Number.isInteger(result)) return toInteger(result);
  return Number.isFinite(result) ? result : Number.NaN;
}

const ON_INTEGERS: Record<Exclude<Arithmetic, "/">, (a: bigint, b: bigint) => bigint> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "%": (a, b) => a % b,
};

const ON_FLOATS: Record<Arithmetic, (a: number, b: number) => number> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
};

/** Undefined for a number and a value of another type, which in Tera are neither equal nor unequal. */
export function compareEquality(operator: "==" | "!=", left: Value, right: Value): boolean | undefined {
  if (isNumeric(left) !== isNumeric(right)) return undefined;
  const equal = isNumeric(left) ? Number(left) === Number(right) : isSame(left, right);
  return equal === (operator === "==");
}

export function compareOrder(operator: Exclude<Comparison, "==" | "!=">, left: Numeric, right: Numeric): boolean {
  const [a, b] = [Number(left), Number(right)];
  if (Number.isNaN(a) || Number.isNaN(b))
    throw new Fault(`${operator} cannot compare NaN; look for a division by zero`);
  return { "<": a < b, "<=": a <= b, ">": a > b, ">=": a >= b }[operator];
}

export function contains(container: Value, item: Value): boolean {
  if (Array.isArray(container)) return container.some((member) => isSame(member, item));
  if (typeof item === "string" && typeof container === "string") return container.includes(item);
  if (typeof item === "string" && container instanceof Map) return container.has(item);
  throw new Fault(`cannot look for ${describe(item)} in ${describe(container)}`);
}
