// The tree that the parser builds. Every `at` is an offset in the template's source.
import type { Numeric, Value } from "./values.js";

export type Arithmetic = "+" | "-" | "*" | "/" | "%";
export type Comparison = "==" | "!=" | "<" | "<=" | ">" | ">=";

export interface Call {
  at: number;
  name: string;
  args: Map<string, Expression>;
}

export interface Variable {
  kind: "variable";
  at: number;
  name: string;
  /** A string for `.field`, an expression for `[key]`. */
  steps: (string | Expression)[];
  /** The whole path as it is written. */
  text: string;
}

export interface MacroCall extends Call {
  kind: "macro";
  namespace: string;
}

/** Chains of operators and filters are flat lists, so that a long one cannot make the tree deep. */
export type Expression =
  | Variable
  | MacroCall
  | ({ kind: "function" } & Call)
  | { kind: "literal"; at: number; value: boolean | Numeric | string }
  | { kind: "array"; at: number; items: Expression[] }
  | { kind: "concat"; at: number; parts: Expression[] }
  | { kind: "math"; at: number; first: Expression; rest: { operator: Arithmetic; operand: Expression }[] }
  | { kind: "compare"; at: number; operator: Comparison; left: Expression; right: Expression }
  | { kind: "in"; at: number; negated: boolean; item: Expression; container: Expression }
  | { kind: "test"; at: number; negated: boolean; subject: Variable; name: string; args: Expression[] }
  | { kind: "and" | "or"; at: number; operands: Expression[] }
  | { kind: "not" | "group"; at: number; operand: Expression }
  | { kind: "filtered"; at: number; input: Expression; filters: Call[] };

export type ExpressionOf<Kind extends Expression["kind"]> = Extract<Expression, { kind: Kind }>;

export type Statement =
  | { kind: "text"; at: number; text: string }
  | { kind: "print"; at: number; value: Expression }
  | { kind: "set"; at: number; name: string; value: Expression; global: boolean }
  | { kind: "if"; at: number; branches: { condition: Expression; body: Statement[] }[]; otherwise: Statement[] }
  | { kind: "for"; at: number; key?: string; item: string; over: Expression; body: Statement[]; otherwise: Statement[] }
  | { kind: "filter"; at: number; filter: Call; body: Statement[] }
  | { kind: "include"; at: number; names: string[]; ignoreMissing: boolean }
  | { kind: "block"; at: number; name: string; body: Statement[] }
  | { kind: "break" | "continue" | "super"; at: number };

export type StatementOf<Kind extends Statement["kind"]> = Extract<Statement, { kind: Kind }>;

export interface Macro {
  /** Each parameter's default; undefined when the caller must give it. */
  parameters: Map<string, Value | undefined>;
  body: Statement[];
}

export interface Reference {
  at: number;
  name: string;
}

export interface Tree {
  body: Statement[];
  /** Absent when the template extends nothing. */
  parent?: Reference;
  /** By namespace. */
  imports: Map<string, Reference>;
  macros: Map<string, Macro>;
  /** The blocks that can replace a parent's. One inside `if` or `filter` cannot, and is not here. */
  blocks: Map<string, Statement[]>;
}
