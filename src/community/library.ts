// Articles and skills: Markdown files in the home, and Mailroom's own manual.
import { basename, join } from "node:path";
import fs from "fs-extra";
import * as z from "zod";
import { decodeText } from "../core/encoding.js";
import { codeOf, messageOf } from "../core/errors.js";
import { packageRoot } from "../core/package.js";
import { fittingText, jsonBytes } from "../core/page.js";
import { wordsOf } from "../store/words.js";
import { NOBODY } from "./nobody.js";
import { queryTerms, ranked, relevance, shortened } from "./terms.js";
import { asItIs, type Page, pageOf, type View } from "./view.js";

export type Shelf = "articles" | "skills";

export const documentSchema = z.object({
  slug: z.string().describe("Give it as the query to read the whole text"),
  title: z.string(),
  description: z.string(),
  score: z.number(),
  excerpt: z.string().optional().describe("The paragraph that matches best"),
  content: z.string().optional().describe("When the query is the slug"),
  next_offset: z.int().optional().describe("Set when content is cut here: repeat the call with it as offset"),
});

const LARGEST_FILE_BYTES = 1_000_000;
const MOST_WARNINGS = 5;

type File = { path: string; slug: string };
type Parsed = ReturnType<typeof parse>;

/** Dot-files and links are passed over, so nothing outside the folder can be shown. */
async function filesUnder(folder: string, slug: string): Promise<File[]> {
  const items = await fs.readdir(folder, { withFileTypes: true }).catch((error) => {
    if (["ENOENT", "ENOTDIR"].includes(codeOf(error))) return [];
    throw error;
  });
  const files: File[] = [];
  for (const item of items.filter(({ name }) => !name.startsWith(".")).sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const file = { path: join(folder, item.name), slug: `${slug}/${item.name}` };
    if (item.isDirectory()) files.push(...(await filesUnder(file.path, file.slug)));
    else if (item.isFile() && /\.md$/i.test(item.name)) files.push(file);
  }
  return files;
}

export async function filesOn({ config, viewer }: View, shelf: Shelf): Promise<File[]> {
  const seesHome = viewer !== NOBODY || config.settings.public_library;
  return [
    ...(seesHome ? await filesUnder(join(config.home.root, shelf), shelf) : []),
    ...(shelf === "articles" ? await filesUnder(join(packageRoot, "docs"), "manual") : []),
  ];
}

function parse(text: string, slug: string) {
  const [opening = "", frontMatter = ""] = text.match(/^---\r?\n(.*?)\r?\n---\r?\n/s) ?? [];
  const field = (name: string) =>
    frontMatter
      .match(new RegExp(`^${name}:(?: *[>|]-?)?(.*(?:\\r?\\n[ \\t].*)*)`, "m"))?.[1]
      ?.trim()
      .replace(/^(["'])(.*)\1$/s, "$2");
  const body = text.slice(opening.length);
  const paragraphs = body.split(/\r?\n\r?\n/).filter((paragraph) => paragraph.trim());
  const title = field("title") || field("name") || body.match(/^# (.+)/m)?.[1] || basename(slug).slice(0, -3);
  const description = field("description") || paragraphs.find((one) => /^\s*[\p{L}\p{N}`]/u.test(one)) || "";
  const distinct = (some: string) => [...new Set(wordsOf(some))];
  return {
    ...{ text, title: shortened(title, 200), description: shortened(description, 300) },
    paragraphs: paragraphs.map((paragraph) => ({ paragraph, words: distinct(paragraph) })),
    titleWords: distinct(title),
    headingWords: distinct([frontMatter, ...(body.match(/^#+ .+/gm) ?? [])].join(" ")),
    words: distinct(body),
  };
}

// Splitting the text into words is most of a search's work.
const parsedFiles = new Map<string, { version: string; parsed: Parsed }>();

async function readDocument({ config }: View, { path, slug }: File): Promise<Parsed> {
  const { size, mtimeMs } = await fs.stat(path);
  if (size > LARGEST_FILE_BYTES) throw new Error("it is over 1 MB");
  const version = `${size} ${mtimeMs}`;
  const kept = parsedFiles.get(path);
  if (kept?.version === version) return kept.parsed;
  const { text } = decodeText(await fs.readFile(path), config.settings.file_encoding);
  const parsed = parse(config.secrets.redact(text), slug);
  parsedFiles.set(path, { version, parsed });
  return parsed;
}

export async function searchShelf(view: View, shelf: Shelf, asked: Page & { query: string; offset?: number }) {
  const terms = queryTerms(asked.query);
  const files = await filesOn(view, shelf);
  const named = files.find(({ slug }) => slug === asked.query);
  const found: z.output<typeof documentSchema>[] = [];
  const faults: string[] = [];
  for (const file of named ? [named] : files) {
    const { slug } = file;
    const document = await readDocument(view, file).catch((error) => {
      faults.push(`${slug} was not searched: ${codeOf(error) || messageOf(error)}.`);
    });
    if (!document) continue;
    const head = { slug, title: document.title, description: document.description };
    found.push({
      ...head,
      ...(named ? pieceOf(document, view.limitBytes / 2, asked.offset) : matchIn(document, terms)),
    });
  }
  const warnings = faults.slice(0, MOST_WARNINGS);
  if (faults.length > MOST_WARNINGS) warnings.push(`Nor were ${faults.length - MOST_WARNINGS} more files.`);
  return { ...pageOf(ranked(found), asked, view.limitBytes - jsonBytes(warnings), asItIs), warnings };
}

function pieceOf({ text }: Parsed, roomBytes: number, offset = 0) {
  const content = fittingText(text.slice(offset), Math.floor(roomBytes));
  const end = offset + content.length;
  return { score: 1, content, ...(end < text.length ? { next_offset: end } : {}) };
}

function matchIn(document: Parsed, terms: string[]) {
  const score = relevance(terms, [1, document.titleWords], [0.8, document.headingWords], [0.5, document.words]);
  const prose = score > 0 ? document.paragraphs.filter(({ paragraph }) => !/^#.*$/.test(paragraph.trim())) : [];
  const [best] = ranked(prose.map(({ paragraph, words }) => ({ paragraph, score: relevance(terms, [1, words]) })));
  return { score, excerpt: shortened(best?.paragraph ?? document.description, 600) };
}
