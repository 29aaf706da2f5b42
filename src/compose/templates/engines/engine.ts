// What every engine is given for one render: the template, its includes, its limits and a place for warnings.
import { relative, sep } from "node:path";
import { type MailroomError, quote } from "../../../core/errors.js";
import type { Template } from "../catalogue.js";
import { type FoundFile, findFile, isWithin, type NotFound } from "../files.js";
import type { RendererOptions } from "../jobs.js";
import { tooLarge } from "../limits.js";
import { ENGINE_WORDS, readText, type Source, toSource } from "../source.js";

export interface Engine {
  render(render: Render, context: Record<string, unknown>): string;
  /** The context keys that the template reads. Throws if it, or a file it includes by a fixed name, is broken. */
  variables(render: Render): string[];
}

export interface Render {
  template: Template;
  options: RendererOptions;
  /** Looks beside the template, then in each root. The extension may be left out. */
  include(name: string): Source | NotFound;
  warn(warning: string): void;
  warnings(): string[];
  tooLarge(): MailroomError;
}

const MOST_WARNINGS = 20;

export function startRender(template: Template, options: RendererOptions): Render {
  const { warnings } = template;
  // Kept for this render only, so that the next one sees any edit.
  const included = new Map<string, Source | NotFound>();

  function read(name: string): Source | NotFound {
    const words = [...ENGINE_WORDS].flatMap(([word, engine]) => (engine === template.engine ? [word] : []));
    const extensions = ["", ...words.flatMap((word) => [`.${word}`, `.html.${word}`]), ".html"];
    const file = findInclude(template, name, extensions);
    if (typeof file === "string") return file;
    const label = labelOf(file, template);
    return toSource(readText(file, label, options, warnings), label, "included");
  }

  return {
    template,
    options,
    include(name) {
      const source = included.get(name) ?? read(name);
      included.set(name, source);
      return source;
    },
    warn: (warning) => void warnings.add(warning),
    warnings() {
      const more = warnings.size - MOST_WARNINGS;
      const shown = [...warnings].slice(0, MOST_WARNINGS);
      return more > 0 ? [...shown, `${template.main.label}: ${more} more warnings are left out.`] : shown;
    },
    tooLarge: () => tooLarge(`The output of ${template.main.label}`, options.renderBytes),
  };
}

export function findInclude({ folder, roots }: Template, name: string, extensions = [""]): FoundFile | NotFound {
  for (const base of [folder, ...roots]) {
    for (const extension of extensions) {
      const file = findFile(base, name + extension, roots);
      // `../shared/head` is inside templates/ from the template's folder, and only seems outside from a root.
      if (file === "forbidden" && base !== folder && name.includes("..")) return "missing";
      if (file !== "missing") return file;
    }
  }
  return "missing";
}

export function labelOf({ path }: FoundFile, { roots }: Template): string {
  const root = roots.find((candidate) => isWithin(candidate, path)) ?? "";
  return relative(root, path).replaceAll(sep, "/");
}

export function includeProblem(name: string, why: NotFound): string {
  return why === "missing"
    ? `there is no file ${quote(name)} beside the template or in templates/`
    : `${quote(name)} is outside templates/ or hidden, and cannot be included`;
}

export function blankWarning(source: Source, line: number, variable: string): string {
  return `${source.label}, line ${source.savedLine(line)}: ${quote(variable)} is not in the context and was left blank.`;
}
