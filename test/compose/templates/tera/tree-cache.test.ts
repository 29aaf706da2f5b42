// The cache of parsed templates stays within its bounds.
import { expect, test } from "vitest";
import { parseCached } from "../../../../src/compose/templates/tera/tree-cache.js";

test("a tree in use outlasts a stream of others, and an idle one does not", () => {
  const [busy, idle] = [parseCached("busy"), parseCached("idle")];
  for (let count = 0; count < 1000; count++) {
    parseCached(`other ${count}`);
    expect(parseCached("busy")).toBe(busy);
  }
  expect(parseCached("idle")).not.toBe(idle);
});

test("a few large sources push older trees out", () => {
  const first = parseCached("first");
  for (const letter of "abc") parseCached(letter.repeat(900_000));
  expect(parseCached("first")).not.toBe(first);
});
