import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { makeHome, note } from "../support/home.js";
import { openReceiving } from "../support/mail.js";

const WORDS = [
  ...[
    "report",
    "reports",
    "reporter",
    "Über",
    "uber",
    "straße",
    "the",
    "a",
    "not",
    "AND",
    "OR",
    "NEAR",
    "running",
    "run",
  ],
  ...[
    "会议",
    "议会",
    "🎉",
    "привет",
    "नमस्ते",
    "a@x.test",
    "3.14",
    "it's",
    "x".repeat(70),
    "<->",
    "&",
    "|",
    "!",
    ":*",
    "*",
  ],
  ...["'", "\\", "(", ")", "%", "_", '"', '"', "rep", "str", "\0", "\ud800"],
];
const text = (most) =>
  fc.array(fc.constantFrom(...WORDS), { minLength: 1, maxLength: most }).map((words) => words.join(" "));

async function onBoth(fill) {
  const mailrooms = [await openReceiving(makeHome()), await openReceiving(makeHome(null))];
  for (const mailroom of mailrooms) await fill(mailroom);
  return async (query) => {
    const [postgres, sqlite] = await Promise.all(
      mailrooms.map(async (mailroom) =>
        (await mailroom.search({ query, limit: 100 })).messages.map(({ subject }) => subject),
      ),
    );
    expect(postgres, query).toEqual(sqlite);
    return postgres;
  };
}

test("any query finds what it finds in SQLite", async () => {
  const bodies = fc.sample(text(25), { numRuns: 30, seed: 1 });
  const search = await onBoth(async ({ receive }) => {
    for (const [index, body] of bodies.entries()) await receive({ subject: `n${index}`, text: body });
  });
  const phrases = bodies.map((body) => `"${body.replaceAll('"', "").split(" ").slice(1, 4).join(" ")}"`);
  let narrowed = 0;
  for (const query of [...fc.sample(text(3), { numRuns: 300, seed: 2 }), ...phrases]) {
    const { length } = await search(query);
    if (length > 0 && length < bodies.length) narrowed++;
  }
  expect(narrowed).toBeGreaterThan(100);
});

test("a text past a tsvector's limits is searched to its end", async () => {
  const distinct = Array.from({ length: 120_000 }, (_, index) => `ж${index.toString(36)}ю`).join(" ");
  const search = await onBoth(async ({ enqueue }) => {
    await enqueue(note({ subject: "many words", body: `${distinct} final words` }));
    await enqueue(note({ subject: "many places", body: `${"final filler words ".repeat(9000)} words final` }));
  });
  expect(await search('"final words"')).toEqual(["many words"]);
  expect(await search('"words words final"')).toEqual(["many places"]);
  expect(await search("fina")).toHaveLength(2);
  expect(await search("absent")).toEqual([]);
});

test("the longest subject, key and Message-ID fit their indexes", async () => {
  const noise = (length) =>
    Array.from(randomBytes(length), (byte, index) => String.fromCodePoint(0x4e00 + byte * 80 + (index % 80))).join("");
  const mailroom = await openReceiving(makeHome());
  const [subject, parent] = [`TASK:1 ${noise(1990)}`, `<${randomBytes(440).toString("hex")}@x.test>`];
  const { id } = await mailroom.enqueue(note({ subject, idempotency_key: noise(256), in_reply_to: parent }));
  expect((await mailroom.show(id)).subject).toBe(subject);
  expect((await mailroom.receive({ messageId: parent })).message_id).toBe(parent);
});
