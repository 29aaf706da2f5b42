// Hands a filter, test or function its input and arguments, each checked for type.
import { quote } from "../../../../core/errors.js";
import type { Budget } from "../budget.js";
import { Fault } from "../errors.js";
import { type Dict, describe, isNumeric, type Numeric, type Value } from "../values.js";

export interface Type<T extends Value> {
  name: string;
  matches(value: Value): value is T;
}

export const ANY: Type<Value> = { name: "any value", matches: (value): value is Value => value !== undefined };
export const STRING: Type<string> = { name: "a string", matches: (value) => typeof value === "string" };
export const BOOLEAN: Type<boolean> = { name: "a boolean", matches: (value) => typeof value === "boolean" };
export const NUMBER: Type<Numeric> = { name: "a number", matches: isNumeric };
export const INTEGER: Type<bigint> = { name: "an integer", matches: (value) => typeof value === "bigint" };
export const ARRAY: Type<Value[]> = { name: "an array", matches: (value) => Array.isArray(value) };
export const OBJECT: Type<Dict> = { name: "an object", matches: (value) => value instanceof Map };
export const COUNT: Type<bigint> = {
  name: "an integer of 0 or more",
  matches: (value): value is bigint => typeof value === "bigint" && value >= 0n,
};

export type Filter = (input: Value, call: Invocation) => Value;

export class Invocation {
  /** `title` opens each message, such as `the filter "upper"`. */
  constructor(
    private readonly title: string,
    private readonly args: Dict,
    readonly budget: Budget,
  ) {}

  input<T extends Value>(value: Value, type: Type<T>): T {
    if (type.matches(value)) return value;
    throw this.wrongInput(value, type.name);
  }

  optional<T extends Value>(name: string, type: Type<T>): T | undefined {
    const value = this.args.get(name);
    if (value === undefined || type.matches(value)) return value;
    throw this.fault(`needs ${type.name} for ${quote(name)}, not ${describe(value)}`);
  }

  required<T extends Value>(name: string, type: Type<T>): T {
    const value = this.optional(name, type);
    if (value === undefined) throw this.fault(`needs the argument ${quote(name)}`);
    return value;
  }

  wrongInput(value: Value, wanted: string): Fault {
    return this.fault(`needs ${wanted}, not ${describe(value)}`);
  }

  fault(problem: string): Fault {
    return new Fault(`${this.title} ${problem}`);
  }
}

/** A filter that takes one type of input. */
export function on<T extends Value>(type: Type<T>, apply: (input: T, call: Invocation) => Value): Filter {
  return (input, call) => apply(call.input(input, type), call);
}
