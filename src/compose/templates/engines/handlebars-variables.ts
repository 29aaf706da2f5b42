// Finds the context keys that a Handlebars template reads, following its partials.
import { faultAt, type Source } from "../source.js";
import { includeProblem, type Render } from "./engine.js";
import {
  addHooks,
  type Call,
  hasArguments,
  type Inclusion,
  isPath,
  nameOf,
  type Path,
  parseHandlebars,
} from "./handlebars-syntax.js";

interface Scope {
  source: Source;
  /** How many blocks have moved the context away from the root. */
  depth: number;
  /** Block parameters and a partial's named arguments. */
  locals: string[];
}

export function variables(render: Render): string[] {
  const found: string[] = [];
  const followed = new Set<string>();
  const inline = new Map<string, { body: hbs.AST.Program; scope: Scope }>();
  /** The named arguments that each partial is given anywhere. */
  const given = new Map<string, string[]>();
  const absent: { name: string; fault: Error }[] = [];

  function readFile(scope: Scope): void {
    const key = `${scope.source.label} ${scope.depth > 0}`;
    if (followed.has(key)) return;
    followed.add(key);
    // For its checks of helper names, on a tree of its own.
    addHooks(parseHandlebars(scope.source), scope.source);
    readProgram(parseHandlebars(scope.source), scope);
  }

  function readProgram(program: hbs.AST.Program | undefined, outer: Scope): void {
    const scope = { ...outer, locals: [...outer.locals, ...(program?.blockParams ?? [])] };
    for (const node of program?.body ?? []) {
      if (node.type === "MustacheStatement") readCall(node as Call, scope);
      else if (node.type === "BlockStatement") readBlock(node as hbs.AST.BlockStatement, scope);
      else if (node.type.startsWith("Partial")) readPartial(node as Inclusion, scope);
      else if (node.type === "DecoratorBlock") {
        const { params, program: body } = node as hbs.AST.BlockStatement;
        for (const name of params) inline.set(nameOf(name), { body, scope });
      }
    }
  }

  function readBlock(block: hbs.AST.BlockStatement, scope: Scope): void {
    readCall(block, scope);
    const moves = !hasArguments(block) || ["each", "with"].includes(nameOf(block.path));
    readProgram(block.program, { ...scope, depth: scope.depth + Number(moves) });
    readProgram(block.inverse, scope);
  }

  function readPartial(partial: Inclusion, scope: Scope): void {
    readArguments(partial, scope);
    const fallback = "program" in partial ? partial.program : undefined;
    readProgram(fallback, scope);
    if (partial.name.type === "SubExpression") {
      readCall(partial.name, scope);
      return;
    }
    const name = nameOf(partial.name);
    const locals = partial.hash?.pairs.map((pair) => pair.key) ?? [];
    given.set(name, [...(given.get(name) ?? []), ...locals]);
    if (name === "@partial-block" || inline.has(name)) return;
    const source = render.include(name);
    if (typeof source !== "string") {
      const [context] = partial.params;
      const moves = context !== undefined && !(isPath(context) && context.parts.length === 0);
      readFile({ source, depth: scope.depth + Number(moves), locals });
    } else if (!fallback || source === "forbidden") {
      const line = scope.source.savedLine(partial.loc.start.line);
      absent.push({ name, fault: faultAt(scope.source.label, line, includeProblem(name, source)) });
    }
  }

  function readCall(call: Call, scope: Scope): void {
    if (hasArguments(call)) readArguments(call, scope);
    else if (isPath(call.path)) readPath(call.path, scope);
  }

  function readArguments({ params, hash }: Call | Inclusion, scope: Scope): void {
    for (const value of [...params, ...(hash?.pairs.map((pair) => pair.value) ?? [])]) {
      if (isPath(value)) readPath(value, scope);
      else if (value.type === "SubExpression") readCall(value as Call, scope);
    }
  }

  function readPath({ data, depth, parts: [first, second] }: Path, scope: Scope): void {
    if (data && first === "root" && second) found.push(second);
    else if (!data && first && depth === scope.depth && !scope.locals.includes(first)) found.push(first);
  }

  readFile({ source: render.template.main, depth: 0, locals: [] });
  for (const [name, { body, scope }] of inline) {
    readProgram(body, { ...scope, locals: [...scope.locals, ...(given.get(name) ?? [])] });
  }
  // An inline partial may be defined after its use.
  const broken = absent.find(({ name }) => !inline.has(name));
  if (broken) throw broken.fault;
  return found;
}
