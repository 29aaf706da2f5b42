import fc from "fast-check";
import PostalMime from "postal-mime";
import { expect, test } from "vitest";
import { MailComposer, writeMime } from "../../src/compose/mime-writer.js";

const pieces = ["word ", " ", "\t", "\n", ".", "=", "=41", "é", "漢字", "😀", "x".repeat(75), "From "];
const texts = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 120 }).map((some) => some.join(""));

const tree = (text) =>
  new MailComposer({
    ...{ from: "a@example.test", to: "b@example.test", messageId: "<1@example.test>", date: new Date(0) },
    ...{ text, newline: "windows" },
  }).compile();

test("a text written directly reads the same as one from nodemailer's streams, in every encoding", async () => {
  const encodings = new Set();
  const property = fc.asyncProperty(texts, async (text) => {
    const [direct, streamed] = [await writeMime(tree(text)), (await tree(text).build()).toString()];
    const [ours, theirs] = [await PostalMime.parse(direct), await PostalMime.parse(streamed)];
    expect(ours.headers).toEqual(theirs.headers);
    expect(ours.text).toBe(theirs.text);
    expect(direct).toMatch(/^([^\r\n]{0,76}\r\n)+$/);
    encodings.add(direct.match(/Content-Transfer-Encoding: (\S+)/)[1]);
  });
  await fc.assert(property, { seed: 1, numRuns: 400, examples: [["漢字".repeat(90)], ["plain\n"], ["no end"]] });
  expect([...encodings].sort()).toEqual(["7bit", "base64", "quoted-printable"]);
});
