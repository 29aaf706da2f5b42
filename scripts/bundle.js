// Bundles src/ into dist/, with the licences of the packages that go into it.

import { existsSync } from "node:fs";
import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { withQuickSpreads } from "./spreads.js";
import { oneChunkFor, requiring, withBuiltSchemas, withoutUnusedParts } from "./start-up.js";

export const root = fileURLToPath(new URL("..", import.meta.url));

// Every start loads these, and one file loads faster than hundreds. The rest stay ordinary dependencies.
const LOADED_AT_START = ["@modelcontextprotocol/sdk", "commander", "fs-extra", "jsonc-parser", "kysely", "zod"];

export async function bundle() {
  const { dependencies } = JSON.parse(await readFile(join(root, "package.json"), "utf8"));
  const dist = join(root, "dist");
  for (const name of existsSync(dist) ? await readdir(dist) : []) {
    if (name.endsWith(".js")) await rm(join(dist, name));
  }
  const options = {
    absWorkingDir: root,
    outdir: "dist",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    mainFields: ["module", "main"],
    external: Object.keys(dependencies).filter((name) => !LOADED_AT_START.includes(name)),
    // Bundled CommonJS packages call require() for Node's own modules.
    banner: {
      js: 'import { createRequire as __require_from } from "node:module"; const require = __require_from(import.meta.url);',
    },
    // Names stay, so that a stack trace can be read.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    metafile: true,
    logLevel: "warning",
  };
  const buildWith = (entryPoints, ...plugins) =>
    build({ ...options, entryPoints, plugins: [...plugins, withoutUnusedParts, requiring] });
  const results = await Promise.all([
    buildWith({ cli: "src/cli/main.ts" }, oneChunkFor(join(root, "src/cli/servers.ts")), withBuiltSchemas(options)),
    buildWith({ index: "src/index.ts" }, oneChunkFor(join(root, "src/mailroom.ts"))),
    buildWith({ "render-worker": "src/compose/templates/worker.ts", "read-worker": "src/inbox/reading/worker.ts" }),
  ]);
  for (const output of results.flatMap(({ metafile }) => Object.keys(metafile.outputs)))
    await writeFile(join(root, output), withQuickSpreads(await readFile(join(root, output), "utf8")));
  const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  await writeFile(join(dist, "THIRD-PARTY-LICENSES.txt"), await licencesOf(inputs));
}

async function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((input) => input.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []));
  const sections = [];
  for (const folder of [...folders].sort()) {
    const file = (await readdir(join(root, folder))).find((name) => /^licen[cs]e/i.test(name));
    if (!file) throw new Error(`${folder} is bundled and has no licence file`);
    sections.push(`${folder.split("node_modules/").pop()}\n\n${await readFile(join(root, folder, file), "utf8")}`);
  }
  return sections.join(`\n${"-".repeat(80)}\n`);
}
