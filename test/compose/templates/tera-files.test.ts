// Tera templates as files. The language itself is tested in tera/.
import { expect, it } from "vitest";
import { failureOf, homeWith } from "./home.js";

const COMMENT = "<!--TEMPLATE tera-->\n\n";

it("extends a layout and imports macros from templates/", async () => {
  const { render, renderer } = homeWith({
    "base.html": "<h1>{{ site }}</h1>{% block body %}{% endblock %}",
    "t/macros.tera": "{% macro bold(text) %}<b>{{ text }}</b>{% endmacro %}",
  });
  const source =
    '{% extends "base.html" %}{% import "macros" as m %}{% block body %}{{ m::bold(text=a) }}{% endblock %}';
  expect((await render(COMMENT + source, { site: "S", a: "<" })).html).toBe("<h1>S</h1><b>&lt;</b>");
  expect((await renderer.listTemplates())[0]?.variables).toEqual(["a", "site"]);
});

it("escapes a value once, with or without the escape filter, unless it is marked safe", async () => {
  const { html } = await homeWith().render(`${COMMENT}{{ a }} {{ a | escape }} {{ a | safe }}`, { a: "<&" });
  expect(html).toBe("&lt;&amp; &lt;&amp; <&");
});

it("leaves a raw block as it is written", async () => {
  expect((await homeWith().render(`${COMMENT}{% raw %}{{ a | escape }}{% endraw %}`)).html).toBe("{{ a | escape }}");
});

it("attaches an image whose path the engine has escaped", async () => {
  const { images } = await homeWith({ "t/img/a.png": "png" }).render(`${COMMENT}<img src="{{ a }}">`, {
    a: "img/a.png",
  });
  expect(images.map(({ filename }) => filename)).toEqual(["a.png"]);
});

it.each([
  ["x\n{{ user.name }}", /^t\/template.html, line 4: .*user\.name/],
  ['{% include "part" %}', /^t\/part.html, line 3: .*gone/],
])("names the file, the saved line and the missing variable of %j", async (source, expected) => {
  const { render } = homeWith({ "t/part.html": `${COMMENT}{{ gone }}` });
  expect(await failureOf(render(COMMENT + source, { user: {} }))).toMatchObject({
    code: "template_error",
    message: expect.stringMatching(expected),
  });
});

it.each(["{% if %}", '{% extends "gone.html" %}'])("finds %s broken in a check", async (source) => {
  const { renderer } = homeWith({ "t/template.html": COMMENT + source });
  expect((await failureOf(renderer.checkTemplate("t"))).message).toMatch(/^t\/template.html, line 3: /);
});
