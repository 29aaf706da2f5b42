// Renders Handlebars, for templates and for the footer.
import Handlebars from "handlebars";
import { MailroomError, messageOf, quote } from "../../../core/errors.js";
import { tooLarge } from "../limits.js";
import { faultAt, type Source } from "../source.js";
import { blankWarning, includeProblem, type Render } from "./engine.js";
import { FORMATTERS, isTruthy, show, TESTS } from "./handlebars-helpers.js";
import { addHooks, hookName, parseHandlebars } from "./handlebars-syntax.js";

export { variables } from "./handlebars-variables.js";

type Compiled = Handlebars.TemplateDelegate;
type CallOptions = Handlebars.HelperOptions & { loc: hbs.AST.SourceLocation };
type PartialOptions = { name?: string; fn?: Compiled; partials?: object; data?: Record<string, unknown> };

/** The render under way. Compiled templates outlive it, and reach it through here. */
interface Run extends Pick<Render, "include" | "warn" | "tooLarge"> {
  maxBytes: number;
  sources: Map<string, Source>;
  compiled: Map<Source, Compiled>;
  /** Where the latest partial was asked for. */
  partialAt?: hbs.AST.SourceLocation;
  depth: number;
}

const DEEPEST_PARTIAL = 100;
const MOST_CACHED = 200;

const handlebars = Handlebars.create();
const cache = new Map<string, Compiled>();
let run: Run;

export function render({ template, options, include, warn, tooLarge }: Render, context: object): string {
  const { main } = template;
  if (!main.engine && /\{%-?\s*(if|for|include|extends|assign|set)\b/.test(main.text)) {
    warn(`${main.label} has {% tags %} but was read as Handlebars. Begin it with <!--TEMPLATE liquid--> or tera.`);
  }
  return execute(main, context, true, { include, warn, tooLarge, maxBytes: options.renderBytes });
}

export function renderFooter(text: string, context: object, maxBytes: number): string {
  const source: Source = { label: "The footer", text, savedLine: (line) => line };
  const footer = execute(source, context, false, {
    include() {
      throw faultAt(source.label, run.partialAt?.start.line, "a footer cannot include partials");
    },
    warn() {},
    tooLarge: () => tooLarge(source.label, maxBytes),
    maxBytes,
  });
  if (Buffer.byteLength(footer) > maxBytes) throw run.tooLarge();
  return footer;
}

function execute(source: Source, context: object, asHtml: boolean, given: Omit<Run, "sources" | "compiled" | "depth">) {
  run = { ...given, sources: new Map(), compiled: new Map(), depth: 0 };
  try {
    // Saying no outright keeps Handlebars from logging each refused prototype property.
    const access = { allowProtoPropertiesByDefault: false, allowProtoMethodsByDefault: false };
    return withinSize(compile(source, asHtml)(context, access));
  } catch (error) {
    if (error instanceof MailroomError) throw error;
    if (/Invalid string length/.test(messageOf(error))) throw run.tooLarge();
    throw faultAt(source.label, undefined, messageOf(error));
  }
}

function compile(source: Source, asHtml: boolean): Compiled {
  run.sources.set(source.label, source);
  const key = `${asHtml} ${source.label}\n${source.text}`;
  const compiled =
    cache.get(key) ??
    handlebars.compile(addHooks(parseHandlebars(source), source), {
      noEscape: !asHtml,
      // Indenting a partial's output would change the values in it, and any <pre>.
      preventIndent: true,
      knownHelpers: { each: false, if: false, unless: false, with: false, log: false, lookup: false },
    });
  if (cache.size >= MOST_CACHED) cache.clear();
  cache.set(key, compiled);
  return compiled;
}

/** Joined strings cost no memory until they are read, so checking their length at each block is enough. */
function withinSize<Output>(output: Output): Output {
  if (typeof output === "string" && output.length > run.maxBytes) throw run.tooLarge();
  return output;
}

function fault(loc: hbs.AST.SourceLocation | undefined, problem: string): MailroomError {
  const source = run.sources.get(loc?.source ?? "");
  return faultAt(source?.label ?? "The template", loc && source?.savedLine(loc.start.line), problem);
}

function warnOfBlank(variable: string, { source: label, start }: hbs.AST.SourceLocation): void {
  const source = run.sources.get(label);
  if (source) run.warn(blankWarning(source, start.line, variable));
}

function register(name: string, helper: (self: unknown, values: unknown[], options: CallOptions) => unknown): void {
  handlebars.registerHelper(hookName(name), function (this: unknown, ...values: unknown[]) {
    const [variable, isShown, options] = values.splice(-3) as [string, boolean, CallOptions];
    if (isShown && variable && values[0] === undefined) warnOfBlank(variable, options.loc);
    try {
      return withinSize(helper(this, values, options));
    } catch (error) {
      if (error instanceof MailroomError) throw error;
      if (/Invalid string length/.test(messageOf(error))) throw run.tooLarge();
      throw fault(options.loc, `${name}${variable && ` of ${quote(variable)}`} failed: ${messageOf(error)}`);
    }
  });
}

for (const name of ["if", "unless", "each", "with"]) {
  const builtIn = handlebars.helpers[name] as (...values: unknown[]) => unknown;
  register(name, (self, values, options) => builtIn.call(self, ...values, options));
  handlebars.unregisterHelper(name);
}
handlebars.unregisterHelper("lookup");
handlebars.unregisterHelper("log");
register("log", () => "");

for (const [name, helper] of Object.entries({ ...FORMATTERS, ...TESTS })) {
  register(name, (self, values, options) => {
    const result = helper(values, options.hash);
    // As a block, `{{#eq a b}}`, a helper chooses a branch: its own result would go out unescaped.
    if (!options.fn) return result;
    return isTruthy(result) ? options.fn(self) : options.inverse(self);
  });
}

// A section, `{{#rows}}`, which Handlebars would hand to the helper it knows as `each`.
handlebars.registerHelper("blockHelperMissing", function (this: unknown, value: unknown, options: CallOptions) {
  if (Array.isArray(value)) return handlebars.helpers[hookName("each")]?.call(this, value, "", false, options);
  if (value === false || value === undefined || value === null) return options.inverse(this);
  return options.fn(value === true ? this : value);
});

handlebars.registerHelper(hookName("show"), (value: unknown, variable: string, options: CallOptions) => {
  if (value === undefined) warnOfBlank(variable, options.loc);
  return typeof value === "function" ? "" : show(value);
});

handlebars.registerHelper(hookName("partial"), (name: unknown, options: CallOptions) => {
  run.partialAt = options.loc;
  if (typeof name !== "string" || name === "") throw fault(options.loc, "the partial's name is missing or not text");
  return name;
});

function resolvePartial(name: string, _context: unknown, options: PartialOptions): Compiled | undefined {
  const { partialAt } = run;
  options.name = name;
  const inline = Object.getOwnPropertyDescriptor(options.partials ?? {}, name)?.value;
  const partial = name === "@partial-block" ? options.data?.["partial-block"] : (inline ?? partialFromFile(name));
  if (typeof partial !== "function") {
    // `{{#> name}}fallback{{/name}}` shows its own content when there is no such partial.
    const hasFallback = options.fn !== undefined && options.fn !== runtime.noop;
    if (hasFallback && partial !== "forbidden") return undefined;
    throw fault(partialAt, includeProblem(name, partial === "forbidden" ? partial : "missing"));
  }
  return (context, partialOptions) => {
    if (++run.depth > DEEPEST_PARTIAL) {
      throw fault(partialAt, `partials nest more than ${DEEPEST_PARTIAL} deep. Does ${quote(name)} include itself?`);
    }
    const output = withinSize(partial(context, partialOptions));
    run.depth--;
    return output;
  };
}

function partialFromFile(name: string) {
  const source = run.include(name);
  if (typeof source === "string") return source;
  const compiled = run.compiled.get(source) ?? compile(source, true);
  run.compiled.set(source, compiled);
  return compiled;
}

// Handlebars calls its runtime through the environment so that it can be replaced like this.
const runtime = Handlebars.VM as typeof Handlebars.VM & { noop: unknown };
Object.assign(handlebars, { VM: { ...runtime, resolvePartial } });
