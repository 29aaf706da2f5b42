import fc from "fast-check";
import { expect, test } from "vitest";
import { wordsOf } from "../../src/store/words.js";
import { makeHome, note, open } from "../support/home.js";

test("ASCII text has the same words as it has beside a letter of another script", () => {
  const texts = fc.string({
    unit: fc.oneof(fc.string({ unit: "binary-ascii", maxLength: 1 }), fc.constant("Ab1".repeat(15))),
  });
  const property = fc.property(texts, (text) => void expect([...wordsOf(text), "я"]).toEqual(wordsOf(`${text} я`)));
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("the start of a word finds all that begin so, be they none, few or many, beside other words", async () => {
  const mailroom = await open(makeHome(), { dispatch: "manual" });
  const words = ["pla", "plané", "plaя", ...Array.from({ length: 12 }, (_, n) => `pla${"n".repeat(n + 1)}`), "plb"];
  for (const word of words) await mailroom.enqueue(note({ subject: word, body: `common before ${word}` }));
  const found = async (query) => (await mailroom.search({ query })).messages.map(({ subject }) => subject).reverse();
  for (const start of ["plaa", "plb", ...words.filter((word) => /^plan*$/.test(word))]) {
    const expected = words.filter((word) => word.startsWith(start));
    expect([start, await found(`common ${start}`), await found(`before-${start}`)]).toEqual([
      start,
      expected,
      expected,
    ]);
    expect(await found(`common-${start}`)).toEqual([]);
  }
});
