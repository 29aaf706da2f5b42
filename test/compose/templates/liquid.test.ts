// Liquid templates.
import { describe, expect, it } from "vitest";
import { type Files, failureOf, homeWith } from "./home.js";

const render = (source: string, context: Record<string, unknown> = {}, files: Files = {}) =>
  homeWith(files).render(`<!--TEMPLATE liquid-->\n${source}`, context);

describe("a value is escaped exactly once", () => {
  it.each([
    ["{{ a }}", "&lt;i&gt;&amp;"],
    ["{{ a | escape }}", "&lt;i&gt;&amp;"],
    ["{{ a | escape | escape }}", "&lt;i&gt;&amp;"],
    ["{{ '&amp;<' | escape_once }}", "&amp;&lt;"],
    ["{{ a | escape | strip | default: 'x' }}", "&lt;i&gt;&amp;"],
    ["{{ a | escape | append: a | append: '<hr>' }}", "&lt;i&gt;&amp;&lt;i&gt;&amp;<hr>"],
    ["{{ lines | newline_to_br }}", "&lt;<br />\n&gt;"],
    ["{{ lines | escape | newline_to_br }}", "&lt;<br />\n&gt;"],
    ["{% assign b = a | escape %}{{ b }}", "&lt;i&gt;&amp;"],
    [
      "{% capture b %}<b>{{ a }}</b>{% endcapture %}{{ b }}{{ a | append: b }}",
      "<b>&lt;i&gt;&amp;</b>&lt;i&gt;&amp;<b>&lt;i&gt;&amp;</b>",
    ],
    ["{% capture b %}{{ a }},x{% endcapture %}{{ b | split: ',' | reverse | join: '+' }}", "x+&lt;i&gt;&amp;"],
    ["{% echo a %}{% liquid echo a | escape | strip %}", "&lt;i&gt;&amp;&lt;i&gt;&amp;"],
    ["{% assign b = a | escape %}{{ list | push: b | join: '' }}", "&lt;&gt;&lt;i&gt;&amp;"],
    ["{% cycle a, 'x' %}", "&lt;i&gt;&amp;"],
    ["{{ list }}{{ list | join: ',' }}", "&lt;&gt;&lt;,&gt;"],
    ["{{ '%3Cb%3E' | escape | url_decode }}", "&lt;b&gt;"],
    ["{{ block.super }}", "&lt;b&gt;"],
  ])("in %s", async (source, expected) => {
    const context = { a: "<i>&", lines: "<\n>", list: ["<", ">"], block: { super: "<b>" } };
    expect((await render(source, context)).html).toBe(expected);
  });

  it("unless the template says raw", async () => {
    expect((await render("{{ a | raw }}{% assign b = a | raw %}{{ b }}", { a: "<hr>" })).html).toBe("<hr><hr>");
  });
});

it("treats captured text as text in tests, sizes and arithmetic", async () => {
  const source =
    "{% capture n %}2{% endcapture %}{% capture e %}{% endcapture %}{% capture l %}b,a,b{% endcapture %}" +
    "{% if n == '2' and e == blank and l contains 'a' %}{{ n | plus: 1 }} {{ l.size }} {{ l | size }}{% endif %} " +
    "{{ l | split: ',' | uniq | sort | join: '' }}{% case n %}{% when '2' %}!{% endcase %}";
  expect((await render(source)).html).toBe("3 5 5 ab!");
});

it("keeps a value that looks like template code as text, and reaches no prototype", async () => {
  const { html } = await render("{{ a }}[{{ a.constructor.name }}{{ o.__proto__ }}]", { a: "{{ 1 }}", o: {} });
  expect(html).toBe("{{ 1 }}[]");
});

it.each([
  [
    "{{ rows | type }} {{ rows[0] | type }} {{ gone | type }} {{ rows | types | join }}",
    "array object nil object string",
  ],
  ["{{ rows | keys | join }}", "b size a"],
  ["{% assign keys = rows | keys %}{{ rows[1] | values_at: keys | join: '|' }}", "||false"],
  ["{{ rows[0] | describe }}", "b: [1, {c: –}] · size: 2"],
])("tells the shape of data in %s", async (source, expected) => {
  const rows = [{ b: [1, { c: null }], size: 2 }, { a: false }, "text"];
  expect(await render(source, { rows })).toMatchObject({ html: expected, warnings: [] });
});

it("shows dates in UTC unless given a zone", async () => {
  const { html } = await render("{{ t | date: '%H:%M' }} {{ t | date: '%H:%M', 'Asia/Tokyo' }}", {
    t: "2030-01-01T10:00:00+02:00",
  });
  expect(html).toBe("08:00 17:00");
});

it("fills a layout's blocks, and renders includes with their arguments", async () => {
  const files = {
    "base.liquid": "<h1>{% block title %}<i>{{ site }}</i>{% endblock %}</h1>{% block %}{% endblock %}",
    "t/row.liq": "<p>{{ row }}</p>",
  };
  const source =
    "{% layout 'base' %}{% block title %}{{ block.super }}!{% endblock %}" +
    "{% block %}{% render 'row' for rows as row %}{% include 'row', row: 3 %}{% endblock %}";
  const { renderer, render: renderSaved } = homeWith(files);
  const { html, warnings } = await renderSaved(`<!--TEMPLATE liq-->${source}`, { site: "&", rows: [1, "<"] });
  expect(html).toBe("<h1><i>&amp;</i>!</h1><p>1</p><p>&lt;</p><p>3</p>");
  expect(warnings).toEqual([]);
  expect((await renderer.listTemplates())[0]?.variables).toEqual(["rows", "site"]);
});

describe("a missing variable", () => {
  it.each([
    ["{{ user.name }}", "user.name"],
    ["{{ gone | upcase }}", "gone"],
    ["{{ 'a' | append: gone }}", "gone"],
    ["{% if true %}{% echo gone %}{% endif %}", "gone"],
    ["{% assign a = gone | upcase %}", "gone"],
    ["{% for a in gone %}{% endfor %}", "gone"],
  ])("in %s earns a warning with its line", async (source, variable) => {
    expect((await render(`x\n${source}`, { user: {} })).warnings).toEqual([
      `t/template.html, line 3: "${variable}" is not in the context and was left blank.`,
    ]);
  });

  it("is placed in the included file that holds it", async () => {
    const { warnings } = await render("{% render 'part' %}", {}, { "part.html": "\n\n{{ a }}" });
    expect(warnings).toEqual([expect.stringContaining('part.html, line 3: "a"')]);
  });

  it("earns no warning in a test, under a default, or when it is null", async () => {
    const source =
      "{% if a %}{{ a }}{% endif %}{% unless a.b %}u{% endunless %}{{ a | upcase | default: b | default: 'd' }}" +
      "{% for x in a %}{% else %}e{% endfor %}{{ nothing }}";
    expect(await render(source, { nothing: null })).toMatchObject({ html: "ude", warnings: [] });
  });
});

describe("errors", () => {
  it.each([
    ["{{ a | shout }}", /^t\/template.html, line 3: undefined filter: shout, at "{{ a \| shout }}"/],
    ["{% if a %}", /^t\/template.html, line 3: tag {% if a %} not closed\.$/],
    ["{% loop %}", /^t\/template.html, line 3: tag "loop" not found/],
    ["{{ a", /^t\/template.html, line 3: output "{{ a" not closed/],
    ["{% include 'gone' %}", /^t\/template.html, line 3: there is no file "gone"/],
    ["{% include 'broken' %}", /^broken.liquid, line 2: tag "oops" not found/],
  ])("name the file and saved line of %s, in a render and in a check", async (source, expected) => {
    const { render: renderSaved, renderer } = homeWith({ "broken.liquid": "\n{% oops %}" });
    expect((await failureOf(renderSaved(`<!--TEMPLATE liquid-->\nx\n${source}`))).message).toMatch(expected);
    expect((await failureOf(renderer.checkTemplate("t"))).message).toMatch(expected);
  });

  it("stop a file that includes itself", async () => {
    const { message } = await failureOf(render("{% include 'loop' %}", {}, { "loop.liquid": "{% include 'loop' %}" }));
    expect(message).toMatch(/^loop.liquid, line 1: tags nest more than 300 deep/);
  });
});
