// Which context variables a template is found to read.
import { expect, test } from "vitest";
import { TeraError, teraVariables } from "../../../../src/compose/templates/tera/index.js";
import { loaderOf } from "./render.js";

const files = {
  base: "{{ title }}{% block a %}{{ fallback }}{% endblock %}",
  part: "{{ item }}{{ footer }}{% set inner = 1 %}",
  macros: "{% macro m(p) %}{{ p }}{{ brand }}{{ self::m(p=1) }}{% endmacro %}{% macro idle() %}{{ no }}{% endmacro %}",
};

const variablesOf = (template: string) => teraVariables("template.html", loaderOf(template, files));

test.each([
  ["each name once, sorted", "{{ b.x }}{{ a }}{{ b.y }}", "a b"],
  [
    "names in every kind of expression",
    "{{ a[b] | f(x=[c ~ d]) > e + 1 or not (g in h(x=i)) and j is t(k) }}",
    "a b c d e g i j k",
  ],
  ["a filter section's names", "{% filter f(x=a) %}{{ b }}{% endfilter %}", "a b"],
  ["no loop variables", "{% for k, v in a %}{{ k }}{{ v }}{{ loop.index }}{% else %}{{ b }}{% endfor %}", "a b"],
  ["a loop's name once the loop is over", "{% for v in a %}{% set w = 1 %}{% endfor %}{{ v }}{{ w }}", "a v w"],
  ["a name read before it is set, but not after", "{% set a = a %}{% set b = 1 %}{{ b }}", "a"],
  ["a name that only some branches set", "{% if a %}{% set b = 1 %}{% endif %}{{ b }}", "a b"],
  ["no name that every branch sets", "{% if a %}{% set b = 1 %}{% else %}{% set b = 2 %}{% endif %}{{ b }}", "a"],
  ["what an include needs and is not given", "{% for item in a %}{% include 'part' %}{% endfor %}", "a footer"],
  ["a name that only an include sets", "{% include ['gone', 'part'] %}{{ inner }}", "footer inner item"],
  ["nothing from a replaced block", "{% extends 'base' %}{{ no }}{% block a %}{{ b }}{% endblock %}", "b title"],
  ["what super() reads", "{% extends 'base' %}{% block a %}{{ super() }}{% endblock %}", "fallback title"],
  ["what called macros read", "{% import 'macros' as m %}{% set brand = 1 %}{{ m::m(p=a) }}", "a brand"],
  ["the names of a template that includes itself", "{{ a }}{% include 'template.html' %}", "a"],
  [
    "nothing in raw text, comments or the context dump",
    "{% raw %}{{ x }}{% endraw %}{# y #}{{ __tera_context }}{{ a }}",
    "a",
  ],
  ["the rest when an include or a macro is missing", "{% include 'gone' %}{{ m::gone(x=a) }}", "a"],
])("lists %s", (_what, template, expected) => {
  expect(variablesOf(template)).toEqual(expected.split(" "));
});

test("a syntax error or a missing parent is a TeraError", () => {
  expect(() => variablesOf("{{ a")).toThrow(TeraError);
  expect(() => variablesOf("{% extends 'gone' %}")).toThrow(TeraError);
});

test("an endless chain of includes is a TeraError", () => {
  expect(() => teraVariables("a", (name) => `{% include '${name}a' %}`)).toThrow(TeraError);
});
