// Which templates exist: finds one by name, home first, and describes them all.

import { join } from "node:path";
import { MailroomError, messageOf, quote } from "../../core/errors.js";
import { isObject, type JsonObject, parseJson } from "../../core/json.js";
import { entriesOf, findFile, folded, isWithin, realPathOf, spellingOf } from "./files.js";
import { type EngineName, NO_SUCH_TEMPLATE, type RendererOptions, type TemplateInfo } from "./jobs.js";
import { ENGINE_WORDS, faultAt, readText, type Source, toSource } from "./source.js";

interface Location {
  name: string;
  source: TemplateInfo["source"];
  /** The template's own folder and the roots that exist, with symbolic links resolved. */
  folder: string;
  roots: string[];
  fileName: string;
}

export interface Template extends Location {
  engine: EngineName;
  main: Source;
  /** What reading the main file gave cause for. */
  warnings: Set<string>;
}

/** In order of preference. */
const FILE_NAMES = [
  "template.html",
  ...[...ENGINE_WORDS.keys()].flatMap((word) => [`template.${word}`, `template.html.${word}`, `template.${word}.html`]),
  "template.htm",
];

const MOST_NAMES_SHOWN = 50;

export function openTemplate(name: string, options: RendererOptions): Template {
  const location = locate(name, options);
  if (location) return open(location, options);
  const names = locateAll(options).map((found) => found.name);
  const more = names.length > MOST_NAMES_SHOWN ? ` and ${names.length - MOST_NAMES_SHOWN} more` : "";
  const choice = names.length ? `Use one of ${names.slice(0, MOST_NAMES_SHOWN).join(", ")}${more}, or add` : "Add";
  throw new MailroomError(
    "template_error",
    `${NO_SUCH_TEMPLATE} ${quote(name)}. ${choice} templates/NAME/template.html in Mailroom's home.`,
  );
}

/** Leaves `variables` empty: finding them takes the template's engine. */
export function describeTemplates(options: RendererOptions): TemplateInfo[] {
  return locateAll(options).map((location) => {
    const { name, source, fileName } = location;
    const engine = engineOfFile(fileName);
    const info: TemplateInfo = { name, engine, source, description: "", variables: [], sample_context: null };
    const steps = [
      () => ({ description: readBeside(location, "description.txt", options)?.trim().replace(/\s+/g, " ") ?? "" }),
      () => ({ sample_context: readSample(location, options) }),
      () => ({ engine: open(location, options).engine }),
    ];
    for (const step of steps) {
      try {
        Object.assign(info, step());
      } catch (error) {
        info.error = messageOf(error);
      }
    }
    return info;
  });
}

function locate(name: string, options: RendererOptions): Location | undefined {
  const realRoots = options.roots.map(realPathOf);
  const roots = realRoots.filter((root) => root !== undefined);
  for (const [index, root] of realRoots.entries()) {
    // Matching the root's own entries leaves a name no way to be a path.
    const spelled = root && spellingOf(name.trim(), root);
    const folder = root && spelled && realPathOf(join(root, spelled));
    if (!spelled || !folder) continue;
    const entries = entriesOf(folder);
    const [fileName] = FILE_NAMES.flatMap((wanted) => entries.filter((entry) => folded(entry) === wanted).reverse());
    // A checkout that is its own home has one folder as both roots.
    const source = index === 0 && !realRoots.includes(root, 1) ? "home" : "bundled";
    if (fileName) return { name: spelled, source, folder, roots, fileName };
  }
  return undefined;
}

function locateAll(options: RendererOptions): Location[] {
  const locations = options.roots.flatMap(entriesOf).flatMap((name) => locate(name, options) ?? []);
  const byName = new Map(locations.map((location) => [location.name, location]));
  return [...byName.values()].sort((a, b) => (folded(a.name) < folded(b.name) ? -1 : 1));
}

function open(location: Location, options: RendererOptions): Template {
  const label = `${location.name}/${location.fileName}`;
  const file = findFile(location.folder, location.fileName, location.roots);
  if (file === "forbidden" || !location.roots.some((root) => isWithin(root, location.folder))) {
    throw faultAt(label, undefined, "it is a link to a place outside templates/. Copy the files in");
  }
  if (file === "missing") throw faultAt(label, undefined, "it is not a regular file");
  const warnings = new Set<string>();
  const main = toSource(readText(file, label, options, warnings), label, "main");
  if (!main.text) warnings.add(`${label} is empty, so the mail is blank.`);
  return { ...location, main, warnings, engine: main.engine ?? engineOfFile(location.fileName) };
}

function engineOfFile(fileName: string): EngineName {
  const extensions = folded(fileName).split(".");
  return extensions.map((word) => ENGINE_WORDS.get(word)).find(Boolean) ?? "handlebars";
}

function readBeside(location: Location, fileName: string, options: RendererOptions): string | undefined {
  const file = findFile(location.folder, fileName, location.roots);
  return typeof file === "string" ? undefined : readText(file, `${location.name}/${fileName}`, options, new Set());
}

function readSample(location: Location, options: RendererOptions): JsonObject | null {
  const text = readBeside(location, "sample.json", options);
  if (text === undefined) return null;
  try {
    const sample = parseJson(text);
    if (isObject(sample)) return sample;
    throw new Error("it must hold one JSON object, the context");
  } catch (error) {
    throw faultAt(`${location.name}/sample.json`, undefined, messageOf(error));
  }
}
