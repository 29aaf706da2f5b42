import { expect, test } from "vitest";
import { withQuickSpreads } from "../scripts/spreads.js";

test("the build rewrites only an object that starts with a spread and has more", () => {
  const untouched = 'let {...rest}={...a},text="é😀{...a,b}",list=[...a,b],last={b,...a};';
  expect(withQuickSpreads(`${untouched}f({...{...a,b},c})`)).toBe(`${untouched}f({...null,...{...null,...a,b},c})`);
});
