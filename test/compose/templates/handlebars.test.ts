// Handlebars templates and footers.
import { describe, expect, it } from "vitest";
import { failureOf, homeWith } from "./home.js";

describe("values", () => {
  it("are escaped unless the template uses three braces", async () => {
    const { html } = await homeWith().render("{{a}} {{{a}}}", { a: "<b>&" });
    expect(html).toBe("&lt;b&gt;&amp; <b>&");
  });

  it("stay text when they look like template code", async () => {
    const { html } = await homeWith().render("{{a}}", { a: "{{b}}", b: "no" });
    expect(html).toBe("{{b}}");
  });

  it("show zero and false, join numbers as text, and show an object as JSON", async () => {
    const context = { n: 0, f: false, a: 1, b: 2, o: { toHTML: 1 } };
    const { html } = await homeWith().render("{{{a}}}{{{b}}} {{n}} {{f}} {{{o}}}", context);
    expect(html).toBe('12 0 false {"toHTML":1}');
  });

  it.each(["date", "number", "default", "log", "lookup", "each", "len"])(
    "come from the context when a key is named %s, like a helper",
    async (key) => {
      const { html } = await homeWith().render(`{{${key}}} {{#${key}}}[{{this}}]{{/${key}}}`, { [key]: "mine" });
      expect(html).toBe("mine [mine]");
    },
  );

  it("give no way to a prototype", async () => {
    const source = "[{{constructor}}{{a.constructor.name}}{{__proto__}}{{lookup a 'constructor'}}{{a.toString}}]";
    expect((await homeWith().render(source, { a: "x" })).html).toBe("[]");
  });

  it("work in sections, block parameters and parent paths, with standalone lines removed", async () => {
    const source = "{{#rows}}\n{{n}}{{../unit}}\n{{/rows}}\n{{#each rows as |date i|}} {{~i}}={{date.n}};{{/each}}";
    const { html } = await homeWith().render(source, { rows: [{ n: 1 }, { n: 2 }], unit: "s" });
    expect(html).toBe("1s\n2s\n0=1;1=2;");
  });
});

describe("a missing variable", () => {
  it("is left blank with one warning that names the file, the saved line and the variable", async () => {
    const source =
      "\n<!--TEMPLATE hbs-->\n\n{{#each rows}}\n{{user.name}}{{/each}}\n{{date when}}{{#each gone}}{{/each}}";
    const { warnings } = await homeWith().render(source, { rows: [{}, {}] });
    expect(warnings).toEqual([
      't/template.html, line 5: "user.name" is not in the context and was left blank.',
      't/template.html, line 6: "when" is not in the context and was left blank.',
      't/template.html, line 6: "gone" is not in the context and was left blank.',
    ]);
  });

  it("earns no warning in a test, under a default, or when it is null", async () => {
    const source =
      '{{#if a}}{{a}}{{/if}}{{#if (eq (lower a) "x")}}{{/if}}{{default a "d"}}{{#each a}}{{else}}e{{/each}}{{nothing}}';
    expect(await homeWith().render(source, { nothing: null })).toMatchObject({ html: "de", warnings: [] });
  });

  it("is placed in the partial that holds it", async () => {
    const { warnings } = await homeWith({ "t/row.hbs": "\n{{x}}" }).render("{{> row}}");
    expect(warnings).toEqual([expect.stringContaining('t/row.hbs, line 2: "x"')]);
  });
});

describe("helpers", () => {
  const context = { at: "2030-01-31T23:05:09Z", n: 1234.5, list: ["a", "b"], id: "12345678901234567890" };

  it.each([
    ["{{date at}}", "2030-01-31 23:05 UTC"],
    ['{{date at "ddd D MMM YYYY [at] h:mm:ss A" zone="Asia/Tokyo"}}', "Fri 1 Feb 2030 at 8:05:09 AM"],
    ['{{date at "D. MMMM" locale="de"}}', "31. Januar"],
    ['{{date "2030-01-31" zone="America/Lima"}}', "2030-01-31"],
    ['{{date "2030-01-31 10:00+02:00"}}', "2030-01-31 08:00 UTC"],
    ["{{date 86400}} {{date 1896130800000}}", "1970-01-02 00:00 UTC 2030-01-31 23:00 UTC"],
    ["{{number n}} {{number n decimals=2 locale='de'}}", "1,234.5 1.234,50"],
    ["{{number n currency='USD'}} {{number 0.25 style='percent'}} {{number n style='compact'}}", "$1,234.50 25% 1.2K"],
    ["{{number id}}", "12,345,678,901,234,567,890"],
    ["{{upper 'a'}}{{lower 'B'}} {{join list}} {{len list}}", "Ab a, b 2"],
    ["{{gt '10' '9'}} {{eq 1 '1'}} {{eq '1.10' '1.1'}} {{lt gone 1}} {{ne 'a' 'b'}}", "true true false false true"],
    ["{{#if (and list (not gone) (or gone (gte n 1)))}}yes{{/if}}", "yes"],
    ["{{#lte n 1}}small{{else}}large{{/lte}}", "large"],
    ["{{default gone 0}}{{log 'unseen'}}", "0"],
  ])("render %s", async (source, expected) => {
    expect((await homeWith().render(source, context)).html).toBe(expected);
  });

  it("never pass a value out unescaped when used as a block", async () => {
    const { html } = await homeWith().render("{{#default a}}x{{/default}}{{#lookup this 'a'}}y{{/lookup}}", { a: "<" });
    expect(html).toBe("xy");
  });

  it.each(["01/02/2030", "2030-02-30"])("refuse the date %s rather than guess", async (when) => {
    const { message } = await failureOf(homeWith().render("\n{{date when}}", { when }));
    expect(message).toContain(`t/template.html, line 2: date of "when" failed: "${when}" is not a time`);
  });
});

describe("partials", () => {
  it("wrap a template in a layout with slots", async () => {
    const { render, renderer } = homeWith({
      "layouts/page.html": "<h1>{{#> title}}Untitled{{/title}}</h1>{{> @partial-block}}{{#> foot}}end{{/foot}}",
    });
    const source = '{{#> layouts/page}}{{#*inline "title"}}{{name}}{{/inline}}<p>{{body}}</p>{{/layouts/page}}';
    expect((await render(source, { name: "N", body: "B" })).html).toBe("<h1>N</h1><p>B</p>end");
    expect((await renderer.listTemplates())[0]?.variables).toEqual(["body", "name"]);
  });

  it("take a context and named arguments, and leave the lines of a value unindented", async () => {
    const { render } = homeWith({ "t/row.hbs": "{{label}}:{{v}}" });
    const { html } = await render('<pre>\n  {{> row item label="L"}}\n</pre>', { item: { v: "a\nb" } });
    expect(html).toBe("<pre>\n  L:a\nb</pre>");
  });

  it("stop when one includes itself", async () => {
    const { message } = await failureOf(homeWith({ "t/loop.hbs": "{{> loop}}" }).render("{{> loop}}"));
    expect(message).toMatch(/^t\/loop.hbs, line 1: partials nest more than 100 deep/);
  });
});

describe("errors", () => {
  it.each([
    ["{{#if a}}\n{{/each}}", /line 3: if doesn't match each/],
    ["ok\n{{a b=}}", /line 4: Handlebars cannot read the tag near/],
    ["{{#if a}}\nopen", /line 4: the file ends inside a block/],
    ["ok\n{{shout a}}", /line 4: there is no helper named "shout". The helpers are if, /],
    ["{{#if a b}}{{/if}}", /line 3: if takes one value/],
    ["ok\n{{> gone}}", /line 4: there is no file "gone"/],
  ])("name the saved line of %j, in a render and in a check", async (body, expected) => {
    const { render, renderer } = homeWith();
    const error = await failureOf(render(`<!--TEMPLATE handlebars-->\n\n${body}`));
    expect(error).toMatchObject({ code: "template_error", message: expect.stringMatching(expected) });
    expect((await failureOf(renderer.checkTemplate("t"))).message).toBe(error.message);
  });
});

describe("the footer", () => {
  it("is plain text with helpers and no escaping", async () => {
    const footer = await homeWith().renderer.renderFooter("{{a}}{{#if b}} ↑{{number b}}{{/if}}{{c}}", {
      a: "<&>",
      b: 1200,
    });
    expect(footer).toBe("<&> ↑1,200");
  });

  it("cannot include a partial", async () => {
    const { renderer } = homeWith({ "part.hbs": "x" });
    expect((await failureOf(renderer.renderFooter("{{> part}}", {}))).message).toBe(
      "The footer, line 1: a footer cannot include partials.",
    );
  });
});
