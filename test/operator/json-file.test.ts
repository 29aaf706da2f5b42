import { expect, test } from "vitest";
import { edited } from "../../src/operator/json-file.js";

test.each([
  ['{"gone": [1, 2]}', "{}"],
  ['{"gone": 1,}', "{}"],
  ['{"a": [1, 2] /* a, */, "gone": 1}', '{"a": [1, 2] /* a, */ }'],
  ['{\r\n  "gone": 1,\r\n  // About a.\r\n  "a": 1\r\n}', '{\r\n  // About a.\r\n  "a": 1\r\n}'],
  ['{\n  "a": 1, // About a.\n  "gone": 1\n}', '{\n  "a": 1 // About a.\n}'],
])("a key leaves %j with its comma and nothing else", (text, expected) => {
  expect(edited({ text }, [[["gone"], undefined]])).toBe(expected);
});
