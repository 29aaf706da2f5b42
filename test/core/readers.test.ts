import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { matchesAny, parseMailboxes } from "../../src/core/address.js";
import { decodeText } from "../../src/core/encoding.js";
import { parseJson } from "../../src/core/json.js";
import { parseTime } from "../../src/core/time.js";

describe("addresses", () => {
  test.each([
    ['"Doe, J" <j@x.test>', [["Doe, J", "j@x.test"]]],
    ["Doe, J <j@x.test>", [["Doe, J", "j@x.test"]]],
    [
      " a@X.test ; B <b@x.test>,",
      [
        ["", "a@x.test"],
        ["B", "b@x.test"],
      ],
    ],
    ["o'neil+tag@bücher.test (Shop)", [["Shop", "o'neil+tag@xn--bcher-kva.test"]]],
    ["mailto:root@localhost", [["", "root@localhost"]]],
  ])("%s is read", (text, expected) => {
    expect(parseMailboxes(text, "to").map(({ name, address }) => [name, address])).toEqual(expected);
  });

  test.each([
    "a@x.test b@x.test",
    "a@x.test <b@y.test>",
    "a@b@x.test",
    "a..b@x.test",
    "a@x.test/evil.test",
    "a@",
    "<>",
    "a@x.test\0",
  ])("%j is refused, not repaired", (text) => expect(() => parseMailboxes(text, "to")).toThrow(/^to: /));

  test("a domain in an allow-list covers that domain alone", () => {
    const allowed = ["A@ok.test", "a@sub.ok.test", "a@not-ok.test", "a%evil.test@ok.test", "evil.test!a@ok.test"];
    expect(allowed.filter((address) => matchesAny(address, ["@ok.test"]))).toEqual(["A@ok.test"]);
  });
});

describe("times", () => {
  test.each([
    "2027-01-31T09:05:00Z",
    "2027-01-31 10:05:00+01:00",
    "2027-01-31t04:05-0500",
    "2027/1/31 9:05 AM UTC",
    "20270131T090500Z",
    "Sun, 31 Jan 2027 09:05:00 GMT",
    "Sun Jan 31 2027 10:05:00 GMT+0100 (Central European Standard Time)",
    "31.01.2027 09:05 UTC",
    "1/31/2027 9:05:00 +00",
    "1801386300",
    "1801386300000",
    "/Date(1801386300000)/",
  ])("%s is the same moment", (text) => expect(parseTime(text, "send_at", "refuse")).toBe(Date.UTC(2027, 0, 31, 9, 5)));

  test.each([
    ["01/02/2027 09:00 UTC", /day-month or month-day/],
    ["2027-02-30T09:00Z", /calendar/],
    ["2027-01-31T09:00", /no time zone/],
    ["2027-01-31T09:00 CST", /zone/],
    ["tomorrow", /not a time/],
  ])("%s is refused with the cause", (text, cause) =>
    expect(() => parseTime(text, "send_at", "refuse")).toThrow(cause),
  );

  test("microseconds still order two entries", () => {
    expect(parseTime("2027-01-31T09:05:00.000002", "utc", "utc")).toBeGreaterThan(
      parseTime("2027-01-31T09:05:00.000001Z", "utc", "utc"),
    );
  });
});

describe("text", () => {
  const text = '{"a": "Grüße – 5 € “café”"}';
  test.each(["utf-8", "utf-16le", "utf-16be", "utf-32le"])("%s with a mark is read", (encoding) => {
    expect(decodeText(iconv.encode(text, encoding, { addBOM: true }))).toEqual({ text });
  });

  test("windows-1252 is read with a warning", () => {
    expect(decodeText(iconv.encode(text, "windows-1252"))).toEqual({
      text,
      warning: expect.stringContaining("windows-1252"),
    });
  });

  test.each([
    ["windows-1251", "Привет"],
    ["windows-1250", "Wysłano"],
    ["cp850", "Réunion"],
  ])("%s is not guessed at, and is read once named", (encoding, words) => {
    expect(() => decodeText(iconv.encode(words, encoding))).toThrow(/MAILROOM_FILE_ENCODING/);
    expect(decodeText(iconv.encode(words, encoding), encoding).text).toBe(words);
  });
});

describe("JSON", () => {
  test("Python's bare NaN and Infinity become text", () => {
    expect(parseJson('[NaN,-Infinity, "NaN", {"a": Infinity}]')).toEqual([
      "NaN",
      "-Infinity",
      "NaN",
      { a: "Infinity" },
    ]);
  });

  test("a long integer keeps its digits, and __proto__ is only a key", () => {
    const value = parseJson('{"id": 12345678901234567890, "n": 1.5e3, "__proto__": {"x": 1}}');
    expect(JSON.stringify(value)).toBe('{"id":"12345678901234567890","n":1500,"__proto__":{"x":1}}');
  });

  test.each([
    ['{"to": 1,\n "to": 2}', /line 2, column 2: the key "to" is given twice/],
    ['{"path": "C:\\dir"}', /line 1.*lone backslash/],
    ['{"a": [1', /end of the text/],
    ["[".repeat(100_000), /64 levels/],
  ])("fault %# is located", (text, message) => expect(() => parseJson(text)).toThrow(message));
});
