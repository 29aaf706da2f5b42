import fc from "fast-check";
import { expect, test } from "vitest";
import { DigestContext, isDigestContext } from "../../src/compose/digest.js";

const merge = (...contexts) => contexts.reduce((merged, context) => merged.add(context), new DigestContext()).value();

test("+key gathers one element for each entry, with its order and the CRC32 of its compact JSON", () => {
  // 123456789 is CRC-32's published check value.
  expect(merge({ "+rows": 123456789 }, { "+rows": { "+kept": [1] } }).rows).toEqual([
    { order: 1, checksum: "cbf43926", value: 123456789 },
    { order: 2, checksum: expect.stringMatching(/^[1-9a-f][0-9a-f]*$/), value: { "+kept": [1] } },
  ]);
});

test("the earliest plain value wins; objects merge deeply and arrays do not", () => {
  const merged = merge(
    { a: 1, list: [1], deep: { x: 1, "+n": 1 } },
    { a: 2, b: 2, list: [2, 3], deep: { x: 2, y: 2, "+n": 2 } },
  );
  expect(merged).toMatchObject({ a: 1, b: 2, list: [1], deep: { x: 1, y: 2, n: [{ value: 1 }, { value: 2 }] } });
  expect(isDigestContext({ list: [{ "+n": 1 }] })).toBe(false);
});

test.each([
  [[{ rows: 1, "+rows": 2 }]],
  [[{ rows: [] }, { "+rows": 2 }]],
  [[{ d: { "+rows": 2 } }, { d: { rows: 1 } }]],
  [[{ d: 1 }, { d: { "+rows": 2 } }]],
])("%j is a conflict, not a lost value", (contexts) => expect(() => merge(...contexts)).toThrow(/would lose a value/));

const shapes = fc.letrec((tie) => ({
  context: fc.dictionary(
    fc.constantFrom("a", "b", "__proto__", "+a", "+c", "+d"),
    fc.oneof({ maxDepth: 2 }, fc.nat(), tie("context")),
    { maxKeys: 3 },
  ),
})).context;

/** Gives each gathered value a label of its own, and notes where it must end up. */
function labelled(context, path, expected, next) {
  return Object.fromEntries(
    Object.entries(context).map(([key, value]) => {
      if (!key.startsWith("+"))
        return [key, typeof value === "object" ? labelled(value, `${path}/${key}`, expected, next) : value];
      const label = next();
      expected.push(`${path}/${key.slice(1)}=${label}`);
      return [key, label];
    }),
  );
}

const gathered = (value, path = "") =>
  Array.isArray(value)
    ? value.map((item) => `${path}=${item.value}`)
    : Object.entries(typeof value === "object" ? value : {}).flatMap(([key, child]) =>
        gathered(child, `${path}/${key}`),
      );

test("in any order, each accepted entry's values appear exactly once, and a refused entry leaves no trace", () => {
  const orders = fc.array(shapes, { maxLength: 8 }).chain((all) => fc.shuffledSubarray(all, { minLength: all.length }));
  fc.assert(
    fc.property(orders, (contexts) => {
      const merged = new DigestContext();
      const expected = [];
      let count = 0;
      for (const context of contexts) {
        const own = [];
        const before = JSON.stringify(merged.value());
        try {
          merged.add(labelled(context, "", own, () => `v${count++}`));
          expected.push(...own);
        } catch (error) {
          expect([error.code, JSON.stringify(merged.value())]).toEqual(["invalid_argument", before]);
        }
      }
      expect(gathered(merged.value()).sort()).toEqual(expected.sort());
    }),
    { seed: 3, numRuns: 500 },
  );
});
