// Works out the value or the truth of an expression, and decides whether the value is escaped.
import { quote } from "../../../core/errors.js";
import { type Budget, Output } from "./budget.js";
import { applyFilter } from "./builtins/filters.js";
import { callFunction } from "./builtins/functions.js";
import { runTest } from "./builtins/tests.js";
import { Fault, locate, TeraDepthError, TeraError, TeraLimitError } from "./errors.js";
import { CONTEXT_DUMP, type Frame } from "./frame.js";
import type { Template } from "./library.js";
import { calculate, compareEquality, compareOrder, contains } from "./operators.js";
import { escapeHtml, printFloat, printJson, printJsonNumber } from "./print.js";
import type { Call, Expression, ExpressionOf, MacroCall, Variable } from "./syntax.js";
import { type Dict, describe, isNumeric, isTruthy, type Numeric, type Value } from "./values.js";

export interface Scope {
  /** The template whose source holds the expression. */
  template: Template;
  frame: Frame;
  /** Off while a value is worked out for later use, such as for `set` or an argument. */
  escaping: boolean;
  budget: Budget;
  expandMacro(call: MacroCall, caller: Scope): string;
}

/** Tera escapes here and not on output, so `default(value=…)` and `==` see escaped strings too. */
export function evaluate(expression: Expression, scope: Scope): Value {
  try {
    scope.budget.enter();
    const value = compute(expression, scope);
    if (typeof value !== "string" || !scope.escaping || !needsEscaping(expression)) return value;
    return scope.budget.admit(escapeHtml(value));
  } catch (error) {
    throw locate(error, scope.template, expression.at);
  } finally {
    scope.budget.leave();
  }
}

export function evaluateUnescaped(expression: Expression, scope: Scope): Value {
  return evaluate(expression, scope.escaping ? { ...scope, escaping: false } : scope);
}

export function evaluateCondition(expression: Expression, scope: Scope): boolean {
  try {
    scope.budget.enter();
    return decide(expression, scope);
  } catch (error) {
    throw locate(error, scope.template, expression.at);
  } finally {
    scope.budget.leave();
  }
}

/** `source` is where the input came from, so that an error can name it. */
export function evaluateFilter(filter: Call, input: Value, scope: Scope, source?: Expression): Value {
  if (filter.name === "safe") return input;
  const args = evaluateArguments(filter, scope);
  try {
    scope.budget.checkTime();
    return scope.budget.admit(applyFilter(filter.name, input, args, scope.budget));
  } catch (error) {
    throw locate(blame(error, source), scope.template, filter.at);
  }
}

/** Adds the variable to a fault about its value. */
export function blame(error: unknown, source: Expression | undefined): unknown {
  if (!(error instanceof Fault) || error.details.limit || source?.kind !== "variable") return error;
  return new Fault(`${error.message} (variable ${quote(source.text)})`, { variable: source.text });
}

function needsEscaping(expression: Expression): boolean {
  switch (expression.kind) {
    case "filtered":
      return expression.filters.at(-1)?.name !== "safe";
    case "variable":
      return expression.text !== CONTEXT_DUMP;
    case "concat":
      // Tera leaves `a ~ b` as it is.
      return expression.parts.some((part) => part.kind === "function");
    case "group":
      // A concatenation in parentheses is no Tera 1.17, so nothing obliges it to go unescaped.
      return expression.operand.kind === "concat" || needsEscaping(expression.operand);
    default:
      return expression.kind !== "macro";
  }
}

function compute(expression: Expression, scope: Scope): Value {
  switch (expression.kind) {
    case "literal":
      return expression.value;
    case "variable":
      return readVariable(expression, scope);
    case "array":
      return scope.budget.admit(expression.items.map((item) => evaluate(item, scope)));
    case "concat":
      return concatenate(expression.parts, scope);
    case "math": {
      const result = computeNumber(expression, scope);
      return Number.isNaN(result) ? "NaN" : result;
    }
    case "function":
      return callFunction(expression.name, evaluateArguments(expression, scope), scope.budget);
    case "macro":
      return scope.expandMacro(expression, scope);
    case "filtered":
      return computeFiltered(expression, scope);
    case "group":
      return compute(expression.operand, scope);
    case "not":
      return computeNegation(expression.operand, scope);
    default:
      return decide(expression, scope);
  }
}

function computeNegation(operand: Expression, scope: Scope): boolean {
  // Outside a condition Tera negates a comparison twice.
  if (operand.kind === "compare") return decide(operand, scope);
  if (operand.kind === "group" || inputOf(operand).kind === "variable") return !evaluateCondition(operand, scope);
  return !isTruthy(evaluate(operand, scope));
}

function inputOf(expression: Expression): Expression {
  return expression.kind === "filtered" ? expression.input : expression;
}

function decide(expression: Expression, scope: Scope): boolean {
  switch (expression.kind) {
    case "and":
      return expression.operands.every((operand) => evaluateCondition(operand, scope));
    case "or":
      return expression.operands.some((operand) => evaluateCondition(operand, scope));
    case "not":
      return !evaluateCondition(expression.operand, scope);
    case "group":
      return evaluateCondition(expression.operand, scope);
    case "compare":
      return compare(expression, scope);
    case "in": {
      const item = evaluateUnescaped(expression.item, scope);
      return contains(evaluateUnescaped(expression.container, scope), item) !== expression.negated;
    }
    case "test":
      return test(expression, scope);
    default:
      return decideValue(expression, scope);
  }
}

function decideValue(expression: Expression, scope: Scope): boolean {
  const input = inputOf(expression);
  // Tera judges a literal or a sum in a condition without running its filters.
  if (input.kind === "literal") return isTruthy(input.value);
  if (input.kind === "math") return isTruthy(computeNumber(input, scope));
  if (input.kind === "variable") return isTruthy(evaluateLeniently(expression, scope));
  const value = evaluate(expression, scope);
  if (input.kind === "function" && typeof value !== "boolean") {
    throw new Fault(`a function used as a condition must give a boolean, not ${describe(value)}`);
  }
  return isTruthy(value);
}

/** A variable that is missing, or that its filters refuse, counts as null. */
function evaluateLeniently(expression: Expression, scope: Scope): Value {
  if (expression.kind === "variable") return findVariable(expression, scope) ?? null;
  try {
    return evaluate(expression, scope);
  } catch (error) {
    if (!(error instanceof TeraError) || error instanceof TeraLimitError || error instanceof TeraDepthError)
      throw error;
    return null;
  }
}

function compare({ operator, left, right }: ExpressionOf<"compare">, scope: Scope): boolean {
  if (operator === "==" || operator === "!=") {
    return compareEquality(operator, evaluate(left, scope), evaluate(right, scope));
  }
  return compareOrder(operator, computeNumber(left, scope), computeNumber(right, scope));
}

function test({ name, subject, args, negated }: ExpressionOf<"test">, scope: Scope): boolean {
  const values = args.map((arg) => evaluateUnescaped(arg, scope));
  const value = findVariable(subject, scope);
  try {
    return runTest(name, value, values, scope.budget) !== negated;
  } catch (error) {
    throw blame(error, subject);
  }
}

function computeNumber(expression: Expression, scope: Scope): Numeric {
  if (expression.kind === "math") {
    let result = computeNumber(expression.first, scope);
    for (const { operator, operand } of expression.rest) {
      result = calculate(operator, result, computeNumber(operand, scope));
    }
    return result;
  }
  const value = evaluate(expression, scope);
  if (isNumeric(value)) return value;
  const fault = new Fault(`expected a number but found ${describe(value)}`);
  throw locate(blame(fault, expression), scope.template, expression.at);
}

function concatenate(parts: Expression[], scope: Scope): string {
  const output = new Output(scope.budget);
  for (const part of parts) {
    const value = evaluateUnescaped(part, scope);
    if (typeof value === "string") output.write(value);
    else if (typeof value === "number" && part.kind === "literal") output.write(printFloat(value));
    else if (isNumeric(value)) output.write(printJsonNumber(value));
    else throw blame(new Fault(`~ joins strings and numbers, not ${describe(value)}`), part);
  }
  return output.text;
}

function computeFiltered({ input, filters }: ExpressionOf<"filtered">, scope: Scope): Value {
  // `default` acts only as the first filter on a variable, and is skipped anywhere else.
  const [first] = filters;
  const hasDefault = input.kind === "variable" && first?.name === "default";
  let value = hasDefault ? (findVariable(input, scope) ?? evaluateDefault(first, scope)) : compute(input, scope);
  for (const filter of filters) {
    if (filter.name !== "default") value = evaluateFilter(filter, value, scope, input);
  }
  return value;
}

function evaluateDefault({ args, at }: Call, scope: Scope): Value {
  const fallback = args.get("value");
  if (!fallback) throw new Fault('the filter "default" needs the argument "value"', { at });
  return evaluate(fallback, scope);
}

function evaluateArguments({ args }: Call, scope: Scope): Dict {
  return new Map([...args].map(([name, expression]) => [name, evaluateUnescaped(expression, scope)]));
}

function readVariable(variable: Variable, scope: Scope): Value {
  const value = findVariable(variable, scope);
  if (value !== undefined) return value;
  const { text, at } = variable;
  throw new Fault(`the variable ${quote(text)} is not defined`, { at, variable: text });
}

function findVariable({ name, steps, text }: Variable, scope: Scope): Value | undefined {
  if (text === CONTEXT_DUMP) return printJson(scope.frame.visible(), true, scope.budget);
  const keys: string[] = [];
  for (const step of steps) {
    const key = typeof step === "string" ? step : findKey(step, scope);
    if (typeof key === "string") keys.push(key);
    else if (isNumeric(key)) keys.push(printJsonNumber(key));
    else return undefined;
  }
  return scope.frame.find(name, keys);
}

function findKey(step: Expression, scope: Scope): Value | undefined {
  return step.kind === "variable" ? findVariable(step, scope) : evaluateUnescaped(step, scope);
}
