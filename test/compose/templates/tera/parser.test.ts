// Whatever the source, the engine renders it or says where it is wrong.
import fc from "fast-check";
import { expect, test } from "vitest";
import { attempt } from "./render.js";

const WORDS = [
  ..."{{ }} {% %} {%- -%} {# #} ( ) [ ] , = == < | ~ + - * / % :: .a .0 ' \" \n é".split(" "),
  ..."if elif else endif for in endfor break set raw endraw block endblock macro endmacro filter endfilter".split(" "),
  ..."include extends import as super() self not and or is odd a b 0 1.5 'x' true upper range default".split(" "),
];
const words = fc.array(fc.constantFrom(...WORDS), { maxLength: 6 }).map((list) => list.join(" "));
const piece = fc.oneof(
  fc.string({ unit: "binary" }),
  words,
  words.map((inside) => `{{ a ${inside} }}`),
  words.map((inside) => `{% ${inside} %}`),
  fc.constantFrom("{% if a %}", "{% else %}", "{% endif %}", "{% for b in a %}", "{% endfor %}", "{{ a }}"),
);

test("any source either renders or gives a TeraError that points into it", () => {
  const sources = fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join(""));
  const property = fc.property(sources, (source) => {
    const result = attempt(source, { context: { a: [1] } });
    if (typeof result === "string") return;
    const line = source.split("\n")[result.line - 1] ?? "";
    expect(result.message).toContain(`template.html, line ${result.line}`);
    expect([...line][result.column - 1]).toBeDefined();
  });
  fc.assert(property, { seed: 1171, numRuns: 3000 });
});

test.each([
  ["a\n{{ b", 2, 1, "never closed with }}"],
  ["\n {% if a %}\n", 2, 2, "never closed with {% endif %}"],
  ["{{ a +\n }}", 2, 2, "expected a value"],
  ["{{ 'a }}", 1, 4, "string is never closed"],
  ["{% for a in b %}{% endif %}", 1, 17, 'unexpected tag "endif"'],
])("the syntax error in %j is placed and explained", (source, line, column, words) => {
  expect(attempt(source)).toMatchObject({ line, column, message: expect.stringContaining(words) });
});
