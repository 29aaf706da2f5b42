// Parses the expressions inside a tag, from the loosest operator to the tightest.
import { Fault } from "./errors.js";
import type { Arithmetic, Call, Expression, ExpressionOf, Variable } from "./syntax.js";
import type { TokenReader } from "./token-reader.js";
import { fitsInteger } from "./values.js";

type Parse = (tokens: TokenReader) => Expression;

// Parentheses around these only set precedence. Around anything else they also shield it from Tera's rules for `not`.
const PLAIN_KINDS = new Set<Expression["kind"]>(["variable", "literal", "math", "test", "function", "macro"]);

export function parseExpression(tokens: TokenReader): Expression {
  return tokens.nested(() => parseLogic(tokens, "or", () => parseLogic(tokens, "and", parseNegation)));
}

/** A filter's name and its arguments, which may be left out with their parentheses. */
export function parseFilter(tokens: TokenReader): Call {
  const { at } = tokens.peek();
  const name = tokens.expectName("a filter's name");
  return { at, name, args: tokens.peek().text === "(" ? parseArguments(tokens) : new Map() };
}

/** Undefined, with nothing read, when no literal comes next. */
export function parseLiteral(tokens: TokenReader): ExpressionOf<"literal"> | undefined {
  const { kind, at } = tokens.peek();
  if (kind === "string") return { kind: "literal", at, value: tokens.next().text.slice(1, -1) };
  if (tokens.accept("true", "True")) return { kind: "literal", at, value: true };
  if (tokens.accept("false", "False")) return { kind: "literal", at, value: false };
  // There is no unary minus: the sign is part of a number.
  const sign = tokens.peek(1).kind === "number" && tokens.isAttached(1) ? (tokens.accept("-") ?? "") : "";
  if (tokens.peek().kind !== "number") return undefined;
  const text = sign + tokens.next().text;
  const value = text.includes(".") || !Number.isFinite(Number(text)) ? Number(text) : BigInt(text);
  if (typeof value === "bigint" ? fitsInteger(value) : Number.isFinite(value)) return { kind: "literal", at, value };
  throw new Fault("this number does not fit in 64 bits", { at });
}

function parseLogic(tokens: TokenReader, kind: "and" | "or", parseOperand: Parse): Expression {
  const first = parseOperand(tokens);
  const operands = [first];
  while (tokens.accept(kind)) operands.push(parseOperand(tokens));
  return operands.length > 1 ? { kind, at: first.at, operands } : first;
}

function parseNegation(tokens: TokenReader): Expression {
  const { at } = tokens.peek();
  return tokens.accept("not") ? { kind: "not", at, operand: parseComparison(tokens) } : parseComparison(tokens);
}

function parseComparison(tokens: TokenReader): Expression {
  const left = parseMath(tokens, parseFiltered);
  const { at } = left;
  const operator = tokens.accept("==", "!=", "<", "<=", ">", ">=");
  if (operator) return { kind: "compare", at, operator, left, right: parseMath(tokens, parseFiltered) };
  const word = tokens.accept("in", "not");
  if (!word) return left;
  if (word === "not") tokens.expect("in");
  return { kind: "in", at, negated: word === "not", item: left, container: parseFiltered(tokens) };
}

// Arithmetic binds on both sides of a filter: `a + b | f * c + d` is `((a + b) | f) * (c + d)`.
function parseFiltered(tokens: TokenReader): Expression {
  const input = parseMath(tokens, parseConcat);
  const filters: Call[] = [];
  while (tokens.accept("|")) filters.push(parseFilter(tokens));
  return filters.length > 0 ? { kind: "filtered", at: input.at, input, filters } : input;
}

function parseMath(tokens: TokenReader, parseOperand: Parse): Expression {
  return parseChain(tokens, ["+", "-"], () => parseChain(tokens, ["*", "/", "%"], parseOperand));
}

function parseChain(tokens: TokenReader, operators: Arithmetic[], parseOperand: Parse): Expression {
  const first = parseOperand(tokens);
  const rest: ExpressionOf<"math">["rest"] = [];
  for (let operator = tokens.accept(...operators); operator; operator = tokens.accept(...operators)) {
    rest.push({ operator, operand: parseOperand(tokens) });
  }
  return rest.length > 0 ? { kind: "math", at: first.at, first, rest } : first;
}

function parseConcat(tokens: TokenReader): Expression {
  const first = parsePrimary(tokens);
  const parts = [first];
  while (tokens.accept("~")) parts.push(parsePrimary(tokens));
  if (parts.length === 1) return first;
  const stray = parts.find(({ kind }) => kind !== "literal" && kind !== "variable" && kind !== "function");
  if (!stray) return { kind: "concat", at: first.at, parts };
  throw new Fault("~ joins only strings, numbers, variables and function calls; set a variable first", {
    at: stray.at,
  });
}

function parsePrimary(tokens: TokenReader): Expression {
  const { at } = tokens.peek();
  const literal = parseLiteral(tokens);
  if (literal) return literal;
  if (tokens.accept("[")) return { kind: "array", at, items: tokens.list("]", () => parseExpression(tokens)) };
  if (tokens.accept("(")) {
    const operand = parseExpression(tokens);
    tokens.expect(")");
    return PLAIN_KINDS.has(operand.kind) ? operand : { kind: "group", at, operand };
  }
  const mark = tokens.mark();
  const name = tokens.expectName("a value");
  if (tokens.accept("::")) {
    const macro = tokens.expectName("a macro's name");
    return { kind: "macro", at, namespace: name, name: macro, args: parseArguments(tokens) };
  }
  if (tokens.peek().text === "(") return { kind: "function", at, name, args: parseArguments(tokens) };
  const steps = parseSteps(tokens);
  const variable: Variable = { kind: "variable", at, name, steps, text: tokens.textSince(mark) };
  return tokens.accept("is") ? parseTest(tokens, variable) : variable;
}

function parseSteps(tokens: TokenReader): Variable["steps"] {
  const steps: Variable["steps"] = [];
  while (tokens.isAttached()) {
    if (tokens.peek().kind === "field") steps.push(tokens.next().text.slice(1));
    else if (tokens.accept("[")) {
      steps.push(parseExpression(tokens));
      tokens.expect("]");
    } else break;
  }
  return steps;
}

function parseTest(tokens: TokenReader, subject: Variable): Expression {
  const negated = tokens.accept("not") !== undefined;
  const name = tokens.expectName("a test's name");
  const args = tokens.accept("(") ? tokens.list(")", () => parseExpression(tokens)) : [];
  return { kind: "test", at: subject.at, negated, subject, name, args };
}

function parseArguments(tokens: TokenReader): Call["args"] {
  tokens.expect("(");
  return new Map(
    tokens.list(")", (): [string, Expression] => {
      const name = tokens.expectName("an argument as name=value");
      tokens.expect("=");
      return [name, parseExpression(tokens)];
    }),
  );
}
