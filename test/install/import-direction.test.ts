import { dirname, join, relative } from "node:path";
import fs from "fs-extra";
import { expect, test } from "vitest";
import { attempt } from "../support/commands.js";
import { makeHome } from "../support/home.js";
import { ROOT } from "../support/processes.js";

// From the top. A part may import from its own row and from those below.
const LAYERS = [
  ["cli"],
  ["http", "console", "operator"],
  ["mcp"],
  ["mailroom.ts", "index.ts"],
  ["community", "tasks"],
  ["session"],
  ["delivery"],
  ["outbox", "inbox"],
  ["compose", "agents"],
  ["store"],
  ["config", "core"],
];

const PARTS = LAYERS.flatMap((names, row) => names.map((name) => ({ name, row, isFile: name.endsWith(".ts") })));

test("every part of src/ has a place among the layers", () => {
  expect(PARTS.map(({ name }) => name)).toEqual(expect.arrayContaining(fs.readdirSync(join(ROOT, "src"))));
});

test.each([
  ["a static import", (specifier) => `import "${specifier}";`],
  ["a re-export", (specifier) => `export * from "${specifier}";`],
  ["a dynamic import", (specifier) => `await import("${specifier}");`],
])("npm run lint rejects %s that points up, and none that points down", async (_name, statement) => {
  const copy = makeHome();
  for (const name of ["package.json", "biome.json", ".gitignore"]) fs.copySync(join(ROOT, name), copy.path(name));
  fs.symlinkSync(join(ROOT, "node_modules"), copy.path("node_modules"));

  const upward = [];
  for (const part of PARTS) {
    for (const file of part.isFile ? [part.name] : [`${part.name}/probe.ts`, `${part.name}/nested/probe.ts`]) {
      const targets = PARTS.filter((other) => other !== part);
      copy.write(`src/${file}`, targets.map((target) => `${statement(specifierOf(target, file))}\n`).join(""));
      upward.push(...targets.flatMap(({ row }, index) => (row < part.row ? `src/${file}:${index + 1}` : [])));
    }
  }

  const args = ["run", "lint", "--", "--reporter=github", "--max-diagnostics=none"];
  const { code, stdout } = await attempt("npm", args, { cwd: copy.root });
  const rejected = stdout.matchAll(/^::error title=lint\/style\/noRestrictedImports,file=.*?(src\/[^,]+),line=(\d+)/gm);
  expect([...rejected].map(([, file, line]) => `${file}:${line}`).sort()).toEqual(upward.sort());
  expect(code).toBe(1);
});

function specifierOf({ name, isFile }, importer) {
  const path = relative(dirname(importer), isFile ? name.replace(".ts", ".js") : `${name}/probe.js`);
  return path.startsWith(".") ? path : `./${path}`;
}
