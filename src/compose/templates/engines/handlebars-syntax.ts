// Parses Handlebars, and rewrites the tree so that each value, helper and partial passes a hook that knows its line.
import Handlebars from "handlebars";
import { messageOf, quote } from "../../../core/errors.js";
import { faultAt, type Source } from "../source.js";
import { FORMATTERS, TESTS } from "./handlebars-helpers.js";

export type Path = hbs.AST.PathExpression;
export type Call = hbs.AST.MustacheStatement | hbs.AST.BlockStatement | hbs.AST.SubExpression;
export type Inclusion = hbs.AST.PartialStatement | hbs.AST.PartialBlockStatement;

const BLOCKS = ["if", "unless", "each", "with"];
const HELPERS = [...BLOCKS, "log", ...Object.keys(FORMATTERS), ...Object.keys(TESTS)];

/** Helpers are registered under names no context key has, so that `{{date}}` stays the context's `date`. */
export function hookName(name: string): string {
  return `mailroom ${name}`;
}

export function parseHandlebars(source: Source): hbs.AST.Program {
  try {
    return Handlebars.parseWithoutProcessing(source.text, { srcName: source.label });
  } catch (error) {
    const message = messageOf(error);
    const line = (error as { lineNumber?: number }).lineNumber ?? Number(message.match(/on line (\d+)/)?.[1]);
    throw faultAt(source.label, line ? source.savedLine(line) : undefined, explain(message));
  }
}

function explain(message: string): string {
  if (/got 'EOF'$/.test(message)) return "the file ends inside a block or a tag. Close it";
  const [, excerpt, pointer, expectation] = message.split("\n");
  if (excerpt === undefined || !pointer?.endsWith("^")) return message.replace(/ - \d+:\d+$/, "");
  const found = expectation?.match(/got ('.*')$/)?.[1];
  return `Handlebars cannot read the tag near ${quote(excerpt)}${found ? ` (unexpected ${found})` : ""}`;
}

export function isPath(node: hbs.AST.Node | undefined): node is Path {
  return node?.type === "PathExpression";
}

export function hasArguments(call: Call): boolean {
  return call.params.length > 0 || call.hash !== undefined;
}

/** The name as written, whether a path or a literal. */
export function nameOf(node: hbs.AST.Node): string {
  return String((node as Path).original);
}

export function addHooks(program: hbs.AST.Program, source: Source): hbs.AST.Program {
  const fail = (node: hbs.AST.Node, problem: string) =>
    faultAt(source.label, source.savedLine(node.loc.start.line), problem);

  function hookCall(call: Call): void {
    const name = nameOf(call.path);
    const { loc } = call;
    if (!hasArguments(call)) {
      if (call.type !== "MustacheStatement") return;
      const value = isPath(call.path) ? call.path : pathTo(name, loc);
      Object.assign(call, { path: pathTo(hookName("show"), loc), params: [value, literal(name, loc)] });
      return;
    }
    if (!HELPERS.includes(name)) {
      throw fail(call, `there is no helper named ${quote(name)}. The helpers are ${HELPERS.join(", ")}`);
    }
    if (BLOCKS.includes(name) && (call.type !== "BlockStatement" || call.params.length !== 1)) {
      throw fail(call, `${name} takes one value and a block: {{#${name} value}}…{{/${name}}}`);
    }
    const [first] = call.params;
    const isShown = name in FORMATTERS || (name === "each" && !(call as hbs.AST.BlockStatement).inverse);
    // The hook takes the first argument's name, for messages, and whether its absence is worth a warning.
    call.params.push(literal(isPath(first) ? first.original : "", loc), literal(isShown && !tested.has(call), loc));
    call.path = pathTo(hookName(name), loc);
  }

  const tested = new Set<hbs.AST.Node>();

  function visit(node: hbs.AST.Node | undefined, inTest = false): void {
    if (!node) return;
    const { body, params, hash, program, inverse, name, path } = node as Partial<
      hbs.AST.Program & hbs.AST.BlockStatement & Omit<hbs.AST.PartialStatement, "type">
    >;
    const isTest = inTest || (path !== undefined && ["if", "unless", "default"].includes(nameOf(path)));
    if (inTest) tested.add(node);
    for (const child of [name, ...(params ?? []), ...(hash?.pairs.map((pair) => pair.value) ?? [])]) {
      visit(child, isTest);
    }
    for (const child of [...(body ?? []), program, inverse]) visit(child);

    if (/^(MustacheStatement|BlockStatement|SubExpression)$/.test(node.type)) hookCall(node as Call);
    else if (node.type.startsWith("Partial")) hookPartial(node as Inclusion);
    else if (node.type.startsWith("Decorator") && (node.type === "Decorator" || !path || nameOf(path) !== "inline")) {
      throw fail(node, 'the only decorator is {{#*inline "name"}}');
    }
  }

  visit(program);
  return program;
}

function hookPartial(partial: Inclusion): void {
  const { name, loc } = partial;
  const params = [name.type === "SubExpression" ? name : literal(nameOf(name), loc)];
  const path = pathTo(hookName("partial"), loc);
  partial.name = { type: "SubExpression", path, params, loc } as hbs.AST.SubExpression;
}

function pathTo(name: string, loc: hbs.AST.SourceLocation): Path {
  return { type: "PathExpression", data: false, depth: 0, parts: [name], original: name, loc };
}

function literal(value: string | boolean, loc: hbs.AST.SourceLocation): hbs.AST.Expression {
  const type = typeof value === "string" ? "StringLiteral" : "BooleanLiteral";
  return { type, value, original: value, loc } as hbs.AST.Expression;
}
