// Compares the engine with recorded answers of the real Tera.
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { attempt } from "./render.js";

interface Answer {
  /** Absent when the template is refused. */
  output?: string;
}

interface Case extends Answer {
  template: string;
  files?: Record<string, string>;
  difference?: Answer & { reason: string };
}

describe.each(["tera.json", "differential.json"])("%s", (file) => {
  const { context, cases }: { context: Record<string, unknown>; cases: Case[] } = JSON.parse(
    readFileSync(new URL(`fixtures/${file}`, import.meta.url), "utf8"),
  );

  for (const { template, files, output, difference } of cases) {
    const behaviour = difference ? `departs from Tera (${difference.reason}) on` : "answers as Tera does to";
    test(`${behaviour} ${JSON.stringify(template)}`, () => {
      const result = attempt(template, { context, files });
      expect(typeof result === "string" ? result : undefined).toBe(difference ? difference.output : output);
    });
  }
});
