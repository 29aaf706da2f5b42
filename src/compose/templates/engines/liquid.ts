// Renders Liquid, with every value escaped and every include taken from templates/.

import {
  Context,
  Drop,
  EchoTag,
  type Emitter,
  Filter,
  IncludeTag,
  LayoutTag,
  Liquid,
  LiquidError,
  Output,
  RenderTag,
  type Template,
  type Token,
  toValue,
  toValueSync,
  Value,
} from "liquidjs";
import { MEGABYTE } from "../../../core/bytes.js";
import { MailroomError, messageOf, quote } from "../../../core/errors.js";
import { faultAt, type Source } from "../source.js";
import { blankWarning, includeProblem, type Render } from "./engine.js";
import { watchFilterArguments, watchForBlanks } from "./liquid-blanks.js";
import { addEscaping, Markup, toHtml } from "./liquid-escaping.js";
import { addShapeFilters } from "./liquid-filters.js";

const DEEPEST = 300;

export function render(job: Render, context: object): string {
  const liquid = new ConfinedLiquid(job);
  return liquid.locatingErrors(() =>
    liquid.renderSync(liquid.parseSource(job.template.main), liquid.contextOf(context)),
  );
}

export function variables(job: Render): string[] {
  const liquid = new ConfinedLiquid(job);
  return liquid.locatingErrors(() => {
    const templates = liquid.parseSource(job.template.main);
    liquid.parseIncludes();
    return liquid.globalVariablesSync(templates);
  });
}

/** Made anew for each render, which takes well under a millisecond. */
class ConfinedLiquid extends Liquid {
  readonly #job: Render;
  readonly #sources = new Map<string, Source>();
  readonly #parsed = new Map<string, Template[]>();
  /** The includes and layouts met so far whose name is fixed. */
  readonly #includes: { name: string; token: Token }[] = [];
  readonly #blanks = new Set<Token>();

  constructor(job: Render) {
    super({
      // With no files of its own, liquidjs cannot reach the disk by any path that is not overridden below.
      templates: {},
      outputEscape: toHtml,
      strictFilters: true,
      ownPropertyOnly: true,
      // The same mail on every machine.
      locale: "en-US",
      timezoneOffset: 0,
    });
    this.#job = job;
    addShapeFilters(this);
    addEscaping(this);
    watchFilterArguments(this, this.#warnOfBlank);
    this.#limitOutput();
  }

  override *_parsePartialFile(name: string): Generator<unknown, Template[], string | Template[]> {
    return yield* this._parseLayoutFile(name);
  }

  // biome-ignore lint/correctness/useYield: liquidjs expects a generator, and reading is synchronous
  override *_parseLayoutFile(name: string): Generator<unknown, Template[], string | Template[]> {
    const source = this.#job.include(String(name));
    if (typeof source === "string") throw new Error(includeProblem(String(name), source));
    return this.parseSource(source);
  }

  parseSource(source: Source): Template[] {
    const known = this.#parsed.get(source.label);
    if (known) return known;
    this.#sources.set(source.label, source);
    const templates = this.parse(source.text, source.label);
    this.#parsed.set(source.label, templates);
    for (const template of templates) this.#prepare(template);
    return templates;
  }

  /** liquidjs's analysis follows includes too, but does not say where a broken one was asked for. */
  parseIncludes(): void {
    for (const { name, token } of this.#includes) {
      const source = this.#job.include(name);
      if (typeof source === "string") throw this.#fault(token, includeProblem(name, source));
      this.parseSource(source);
    }
  }

  contextOf(values: object): Context {
    // liquidjs's `memoryLimit` adds up every allocation, garbage included, so it would stop an honest long loop.
    const largest = Math.max(this.#job.options.renderBytes, 16 * MEGABYTE);
    const use = (count: number) => {
      if (count > largest) throw this.#job.tooLarge();
    };
    const memoryLimit = { use, check: use } as unknown as Context["memoryLimit"];
    return new Context(values, this.options, { sync: true }, { memoryLimit, liquid: this });
  }

  locatingErrors<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      const cause = LiquidError.is(error) ? (error.originalError ?? error) : error;
      if (cause instanceof MailroomError) throw cause;
      if (/Invalid string length/.test(messageOf(cause))) throw this.#job.tooLarge();
      if (!LiquidError.is(error)) throw faultAt(this.#job.template.main.label, undefined, messageOf(error));
      const problem = messageOf(cause).replace(/(, file:.*)?, line:\d+, col:\d+$/, "");
      const tag = error.token.getText();
      throw this.#fault(error.token, tag && !problem.includes(tag) ? `${problem}, at ${quote(tag)}` : problem);
    }
  }

  #prepare(template: Template): void {
    watchForBlanks(template, this.#warnOfBlank);
    if (template instanceof Output || template instanceof EchoTag) this.#escapeOnce(template);
    if (template instanceof IncludeTag || template instanceof RenderTag || template instanceof LayoutTag) {
      const name = template.partialScope()?.name;
      if (name) this.#includes.push({ name, token: template.token });
    }
    for (const child of template.children ? toValueSync(template.children(false, true)) : []) this.#prepare(child);
  }

  /** `echo` unwraps HTML before it escapes, and `block.super` gives HTML as a plain string. */
  #escapeOnce(template: Output | EchoTag): void {
    for (const value of template.arguments()) {
      if (!(value instanceof Value)) continue;
      const filter = (handler: ConstructorParameters<typeof Filter>[1]) =>
        new Filter({ name: "escape", args: [] } as unknown as Filter["token"], handler, this);
      if (value.initial.postfix[0]?.getText() === "block.super") {
        value.filters.unshift(
          filter(function (html) {
            return this.context.getSync(["block"]) instanceof Drop ? new Markup(html) : html;
          }),
        );
      }
      if (template instanceof EchoTag) value.filters.push(filter({ raw: true, handler: toHtml }));
    }
  }

  /** Every body, captured or shown, is written through here. */
  #limitOutput(): void {
    const { renderer } = this;
    const { options, tooLarge } = this.#job;
    const renderTemplates = renderer.renderTemplates.bind(renderer);
    let depth = 0;
    renderer.renderTemplates = function* (templates, context, given) {
      const emitter: Emitter = given ?? {
        buffer: "",
        write(html) {
          this.buffer += toValue(html) ?? "";
        },
      };
      if (++depth > DEEPEST) throw new Error(`tags nest more than ${DEEPEST} deep. Does a file include itself?`);
      const output = yield* renderTemplates(templates, context, emitter);
      depth--;
      if (emitter.buffer.length > options.renderBytes) throw tooLarge();
      return output;
    };
  }

  readonly #warnOfBlank = (variable: Token, owner: Token): void => {
    // Finding a token's line means counting through the file, so each is looked at once.
    if (this.#blanks.has(variable)) return;
    this.#blanks.add(variable);
    const source = this.#sources.get(owner.file ?? "");
    if (source) this.#job.warn(blankWarning(source, variable.getPosition()[0] ?? 1, variable.getText()));
  };

  #fault(token: Token, problem: string): MailroomError {
    const source = this.#sources.get(token.file ?? "");
    return faultAt((source ?? this.#job.template.main).label, source?.savedLine(token.getPosition()[0] ?? 1), problem);
  }
}
