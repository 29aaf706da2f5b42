// Loads templates by name, and finds what one means by a parent, a block or a macro.
import { quote } from "../../../core/errors.js";
import { Fault, locate } from "./errors.js";
import type { Macro, MacroCall, Reference, Statement, StatementOf, Tree } from "./syntax.js";
import { parseCached } from "./tree-cache.js";

const MAX_ANCESTORS = 100;

export interface Template {
  name: string;
  source: string;
  tree: Tree;
}

/** One template's version of a block. */
export interface BlockVersion {
  template: Template;
  body: Statement[];
}

/** Serves one render, and asks `load` once for each name. */
export class Library {
  private readonly templates = new Map<string, Template | undefined>();
  private readonly lineages = new Map<Template, Template[]>();

  constructor(private readonly load: (name: string) => string | undefined) {}

  entry(name: string): Template {
    return this.require({ name, at: 0 }, { name, source: "" });
  }

  /** The first of the names that exists. */
  included({ names }: StatementOf<"include">): Template | undefined {
    for (const name of names) {
      const template = this.find(name);
      if (!template) continue;
      if (template.tree.parent) throw new Fault(`${quote(name)} extends a template, so it cannot be included`);
      return template;
    }
    return undefined;
  }

  /** The template, its parent, and so on. Everything they import must exist, used or not. */
  lineage(template: Template): Template[] {
    const known = this.lineages.get(template);
    if (known) return known;
    const lineage = [template];
    for (const child of lineage) {
      const { parent, imports } = child.tree;
      for (const reference of imports.values()) this.require(reference, child);
      if (!parent) break;
      const next = this.require(parent, child);
      if (lineage.includes(next) || lineage.length > MAX_ANCESTORS) {
        const problem = `extending ${quote(parent.name)} leads in a circle or through over ${MAX_ANCESTORS} templates`;
        throw locate(new Fault(problem, { limit: "depth" }), child, parent.at);
      }
      lineage.push(next);
    }
    this.lineages.set(template, lineage);
    return lineage;
  }

  /** The version to show comes first, then what each `super()` leads to. `owner` holds the tag itself. */
  blockVersions(block: StatementOf<"block">, owner: Template, page: Template): BlockVersion[] {
    return this.lineage(page).flatMap((template) => {
      const body = template === owner ? block.body : template.tree.blocks.get(block.name);
      return body ? [{ template, body }] : [];
    });
  }

  /** A template may use the namespaces that its ancestors import. */
  macro({ namespace, name }: MacroCall, caller: Template): { template: Template; macro: Macro } {
    for (const holder of this.lineage(caller)) {
      const imported = holder.tree.imports.get(namespace);
      const template = namespace === "self" ? holder : imported && this.require(imported, holder);
      const macro = template?.tree.macros.get(name);
      if (template && macro) return { template, macro };
      if (imported) throw new Fault(`${quote(imported.name)} has no macro ${quote(name)}`);
    }
    if (namespace === "self") throw new Fault(`this template has no macro ${quote(name)}`);
    throw new Fault(`nothing is imported as ${quote(namespace)}`);
  }

  private require({ name, at }: Reference, from: Pick<Template, "name" | "source">): Template {
    const template = this.find(name);
    if (!template) throw locate(new Fault(`the template ${quote(name)} does not exist`), from, at);
    return template;
  }

  private find(name: string): Template | undefined {
    if (!this.templates.has(name)) {
      const source = this.load(name);
      this.templates.set(name, source === undefined ? undefined : compile(name, source));
    }
    return this.templates.get(name);
  }
}

function compile(name: string, source: string): Template {
  try {
    return { name, source, tree: parseCached(source) };
  } catch (error) {
    throw locate(error, { name, source }, 0);
  }
}
