// Finds files by the names that templates give, and never outside the folders allowed.
import { readdirSync, realpathSync, type Stats, statSync } from "node:fs";
import { isAbsolute, join, relative, sep } from "node:path";

export interface FoundFile {
  /** With every symbolic link resolved. */
  path: string;
  size: number;
}

/** The same answer whether or not anything exists out there, so that a template cannot probe the disk. */
export type NotFound = "missing" | "forbidden";

/** Looks for `name` under `folder`, in any letter case and with either kind of slash. */
export function findFile(folder: string, name: string, allowed: string[]): FoundFile | NotFound {
  const steps = name.split(/[\\/]/);
  if (/^([\\/]|[a-z]:)|\0/i.test(name) || steps.some((step) => /^\.(?!\.?$)/.test(step))) return "forbidden";
  const wanted = join(folder, ...steps);
  const base = allowed.find((candidate) => isWithin(candidate, wanted));
  if (base === undefined) return "forbidden";

  let path = base;
  for (const step of relative(base, wanted).split(sep)) {
    const real = realPathOf(join(path, step)) ?? realPathOf(join(path, spellingOf(step, path) ?? step));
    if (real === undefined) return "missing";
    if (!allowed.some((candidate) => isWithin(candidate, real))) return "forbidden";
    path = real;
  }
  const stats = statsOf(path);
  // Reading a pipe or a device would never end.
  return stats?.isFile() ? { path, size: stats.size } : "missing";
}

export function isWithin(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** How `folder` spells `name`; macOS also stores accents as separate characters. */
export function spellingOf(name: string, folder: string): string | undefined {
  const entries = entriesOf(folder);
  return entries.includes(name) ? name : entries.find((entry) => folded(entry) === folded(name));
}

export function folded(name: string): string {
  return name.normalize("NFC").toLowerCase();
}

/** Without dot-files; empty when `folder` is not a readable folder. */
export function entriesOf(folder: string): string[] {
  const entries = unlessAbsent(() => readdirSync(folder)) ?? [];
  return entries.filter((entry) => !entry.startsWith(".")).sort();
}

export function realPathOf(path: string): string | undefined {
  return unlessAbsent(() => realpathSync.native(path));
}

function statsOf(path: string): Stats | undefined {
  return unlessAbsent(() => statSync(path));
}

function unlessAbsent<Result>(look: () => Result): Result | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
