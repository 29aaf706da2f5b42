import fc from "fast-check";
import fs from "fs-extra";
import { expect, onTestFinished, test } from "vitest";
import { openStore } from "../../src/store/store.js";
import { forgetWords, indexWords, wordsOf } from "../../src/store/words.js";
import { inLedger, makeHome, note, open } from "../support/home.js";

test("ASCII text has the same words as it has beside a letter of another script", () => {
  const texts = fc.string({
    unit: fc.oneof(fc.string({ unit: "binary-ascii", maxLength: 1 }), fc.constant("Ab1".repeat(15))),
  });
  const property = fc.property(texts, (text) => void expect([...wordsOf(text), "я"]).toEqual(wordsOf(`${text} я`)));
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("each word of an ASCII text finds it, whatever stands between them", async () => {
  const mailroom = await open(makeHome(), { dispatch: "manual" });
  const pieces = fc.oneof(fc.string({ unit: "binary-ascii", maxLength: 1 }), fc.constantFrom("Ab1".repeat(10), "Z"));
  const texts = fc.sample(fc.string({ unit: pieces, minLength: 4 }), { seed: 1, numRuns: 60 });
  for (const [n, text] of [...texts, "a".repeat(60), "B".repeat(61)].entries()) {
    const { message_id } = await mailroom.enqueue(note({ body: `n${n} ${text} end` }));
    const { messages } = await mailroom.search({ query: `"n${n} ${wordsOf(text).join(" ")} end"` });
    expect([text, messages.map((one) => one.message_id)]).toEqual([text, [message_id]]);
  }
});

test("a SQLite commit indexes no words of a change that failed, or that a later one has forgotten", async () => {
  const home = makeHome(null);
  const store = await openStore(fs.ensureDirSync(home.path("data")));
  onTestFinished(() => store.close());
  const index = (seq) => (tx) => indexWords(tx, seq, ["word"]);
  await Promise.allSettled([
    store.write(index(1)),
    store.write((tx) => index(2)(tx).then(() => Promise.reject(new Error("refused")))),
    store.write(index(3)),
    store.write((tx) => forgetWords(tx, 3)),
  ]);
  expect(await inLedger(home, "select rowid from message_words('word')")).toEqual([{ rowid: 1 }]);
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
