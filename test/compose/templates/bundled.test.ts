// The templates that ship with the package.
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, describe, expect, it } from "vitest";
import { tagsOf } from "../../../src/compose/templates/html/tags.js";
import { createRenderer } from "../../../src/compose/templates/renderer.js";
import { packageRoot } from "../../../src/core/package.js";

const roots = [join(packageRoot, "no-such-home"), join(packageRoot, "templates")];
const renderer = createRenderer({ roots, renderSeconds: 30, renderBytes: 5 * 1024 * 1024 });
afterAll(() => renderer.close());

const asItems = (values: unknown[]) => values.map((value, index) => ({ order: index + 1, checksum: "1a2b", value }));
const times = (count: number, make: (index: number) => unknown) =>
  Array.from({ length: count }, (_, index) => make(index));

async function render(name: string, context: Record<string, unknown>) {
  const rendered = await renderer.renderTemplate(name, context);
  expect(rendered.warnings).toEqual([]);
  return rendered;
}

const digestOf = (values: unknown[]) => render("digest", { items: asItems(values) });

function wordsIn(value: unknown): string[] {
  if (typeof value === "string") return value.split("\n");
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(wordsIn) : [];
}

it("are one for each engine", async () => {
  expect(
    (await renderer.listTemplates()).map(({ name, engine, source, error }) => [name, engine, source, error]),
  ).toEqual([
    ["alert", "handlebars", "bundled", undefined],
    ["digest", "liquid", "bundled", undefined],
    ["report", "tera", "bundled", undefined],
  ]);
});

describe.each(["alert", "digest", "report"])("%s", (name) => {
  async function described() {
    const info = (await renderer.listTemplates()).find((template) => template.name === name);
    const { "+items": item, ...rest } = info?.sample_context ?? {};
    return { info, item, rest, context: item ? { ...rest, items: asItems([item]) } : rest };
  }

  it("shows every word of its sample", async () => {
    const { item, rest, context } = await described();
    const { text } = await render(name, context);
    for (const words of wordsIn([item, rest])) expect(text).toContain(words);
  });

  it("names each of its variables in its description", async () => {
    const { info } = await described();
    expect(info?.variables.length).toBeGreaterThan(4);
    for (const variable of info?.variables ?? []) expect(info?.description).toContain(variable);
  });

  it("renders with any one field of its sample alone, or with none", async () => {
    for (const fields of [[], ...Object.entries((await described()).context).map((field) => [field])]) {
      expect((await render(name, Object.fromEntries(fields))).text).toMatch(/^\w/);
    }
  });

  it("escapes every value, once", async () => {
    const marked = JSON.stringify((await described()).context, (_key, value) =>
      typeof value === "string" ? `"><x-mark>&` : value,
    );
    const { html, text } = await render(name, JSON.parse(marked));
    expect(html).not.toMatch(/"><x-mark>/);
    expect(text).toContain('"><x-mark>&');
    expect(text).not.toMatch(/&(amp|lt|quot|#)/);
  });

  it("escapes a list that stands where text was expected", async () => {
    const marked = JSON.stringify((await described()).context).replace(/(?<=[:[,])"[^"]*"(?=[,\]}])/g, '["<x-mark>"]');
    const { html } = await render(name, JSON.parse(marked));
    expect(html).toContain("&lt;x-mark&gt;");
    expect([...tagsOf(html)].map((tag) => tag.name)).not.toContain("x-mark");
  });
});

it("alert needs only a title and a message, and takes its colour from the severity", async () => {
  const context = { title: "Build failed", message: "Two tests\nare red." };
  const plain = await render("alert", context);
  expect(plain.text).toBe("Alert\n\nBuild failed\n\nTwo tests\nare red.");
  expect(plain.html).not.toContain("#c62828");
  expect((await render("alert", { ...context, severity: "CRITICAL" })).html).toContain('bgcolor="#c62828"');
});

it("report takes rows as objects, and a metric of zero", async () => {
  const { text } = await render("report", {
    metrics: [{ label: "Errors", value: 0 }],
    sections: [{ rows: [{ a: 1 }, { a: 2, b: "x" }] }],
  });
  expect(text).toBe("Report\n\nErrors\n0\n\na | b\n1\n2 | x");
});

describe("digest", () => {
  it.each([
    ["text and numbers as a numbered list", ["one", 0, false], "1: one\n2: 0\n3: false"],
    [
      "flat objects as a table of all their keys, in the sender's order",
      [
        { name: "a", size: 0, ok: true },
        { ok: false, name: "b", "x.y": "z" },
      ],
      "name | size | ok | x.y\na | 0 | true\nb | | false | z",
    ],
    [
      "objects too wide for a phone as cards",
      [{ first: "a long sentence here", second: "and another of them", third: "and one more of them" }],
      "first: a long sentence here\nsecond: and another of them\nthird: and one more of them",
    ],
    ["mixed and nested values as cards", ["one", [1, 2], { a: { b: [] } }], "one\n\n1, 2\n\na\nb: []"],
  ])("lays out %s", async (_what, values, expected) => {
    expect((await digestOf(values)).text.replace(/^Digest\n\n\d items?\n\n/, "")).toBe(expected);
  });

  it("takes a plain list too", async () => {
    expect((await render("digest", { items: ["a", "b"] })).text).toBe("Digest\n\n2 items\n\n1: a\n2: b");
  });

  it("loses no text, whatever the shape of the values", async () => {
    const key = fc.constantFrom("a", "b", "size", "first", "value", "order", "checksum", "x.y", "constructor", "");
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 6 },
        fc.oneof(fc.stringMatching(/^[a-z<&"]{3,12}$/), fc.integer(), fc.boolean(), fc.constant(null)),
        fc.array(tie("value"), { maxLength: 3 }),
        fc.dictionary(key, tie("value"), { maxKeys: 4 }),
      ),
    }));
    const flat = fc.dictionary(key, fc.stringMatching(/^[a-z<&"]{3,6}$/), { maxKeys: 3 });
    const lists = fc.oneof(
      fc.array(value, { minLength: 1, maxLength: 4 }),
      fc.array(flat, { minLength: 1, maxLength: 3 }),
    );
    await fc.assert(
      fc.asyncProperty(lists, async (values) => {
        const { text } = await digestOf(values);
        for (const words of wordsIn(values)) expect(text).toContain(words);
      }),
      { numRuns: 300 },
    );
  });

  describe.each([
    ["sentences", (n: number) => `Deployed build event-${n} to the web servers of example.com`],
    ["narrow objects", (n: number) => ({ time: "02:00", job: `Back up event-${n}`, result: "done", seconds: n })],
    [
      "wide objects",
      (n: number) =>
        Object.fromEntries(
          [..."abcdefgh"].map((key) => [`key_${key}`, key === "h" ? `event-${n}` : "2030-01-31T09:42:00Z"]),
        ),
    ],
    [
      "nested objects",
      (n: number) => ({ id: n, tags: ["a", "b"], request: { path: `event-${n}`, headers: { accept: "*/*" } } }),
    ],
  ])("of %s", (_what, make) => {
    it.each([
      [200, "Gmail's 102 KB", 102_000],
      [5000, "half the size limit", 2.5 * 1024 * 1024],
    ])("shows all %i in order within %s", async (count, _limit, bytes) => {
      const { html, text } = await digestOf(times(count, make));
      expect(text.match(/event-\d+/g)).toEqual(times(count, (n) => `event-${n}`));
      expect(Buffer.byteLength(html)).toBeLessThan(bytes);
    });
  });
});
