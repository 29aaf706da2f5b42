// A temporary home with templates in it, and a renderer over it, for one test.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { createRenderer, type RendererOptions } from "../../../src/compose/templates/renderer.js";
import { MailroomError } from "../../../src/core/errors.js";

export type Files = Record<string, string | Buffer>;

/** File names are relative to the home's `templates/`; `../package/` is the second root. */
export function homeWith(files: Files = {}, options: Partial<RendererOptions> = {}) {
  const home = mkdtempSync(join(tmpdir(), "mailroom-templates-"));
  const root = join(home, "templates");
  const save = (more: Files) => {
    for (const [name, content] of Object.entries(more)) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), content);
    }
  };
  save(files);
  const roots = [root, join(home, "package")];
  const renderer = createRenderer({ roots, renderSeconds: 30, renderBytes: 5 * 1024 * 1024, ...options });
  onTestFinished(async () => {
    await renderer.close();
    rmSync(home, { recursive: true });
  });
  /** Saves `source` as the template `t` and renders it. */
  const render = (source: string | Buffer, context: Record<string, unknown> = {}) => {
    save({ "t/template.html": source });
    return renderer.renderTemplate("t", context);
  };
  return { home, root, save, renderer, render };
}

export async function failureOf(work: Promise<unknown>): Promise<MailroomError> {
  const outcome = await work.catch((error: unknown) => error);
  if (outcome instanceof MailroomError) return outcome;
  throw new Error(`Expected a MailroomError, got ${outcome instanceof Error ? outcome : JSON.stringify(outcome)}`);
}
