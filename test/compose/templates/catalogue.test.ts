// Finding, reading and listing templates.
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import iconv from "iconv-lite";
import { describe, expect, it } from "vitest";
import { failureOf, homeWith } from "./home.js";

describe("finding a template", () => {
  it("prefers the home's to the package's", async () => {
    const { renderer } = homeWith({
      "a/template.html": "home",
      "../package/a/template.html": "no",
      "../package/b/template.html": "package",
    });
    expect((await renderer.renderTemplate("a", {})).html).toBe("home");
    expect((await renderer.renderTemplate("b", {})).html).toBe("package");
  });

  it("takes any letter case for the folder and the file", async () => {
    const { renderer } = homeWith({ "Ops/Template.HTML": "{{> head}}", "Ops/Head.HBS": "found" });
    expect((await renderer.renderTemplate("ops", {})).html).toBe("found");
  });

  it("says which names exist when there is none of that name", async () => {
    const { renderer } = homeWith({ "b/template.html": "", "../package/a/template.liq": "", "parts/x.html": "" });
    expect(await failureOf(renderer.renderTemplate("c", {}))).toMatchObject({
      code: "template_error",
      message: expect.stringContaining('There is no template named "c". Use one of a, b, or add'),
    });
  });

  it("never takes a name as a path, nor follows a link out of templates/", async () => {
    const { renderer, root, home } = homeWith({ "../out/template.html": "private", "file/readme.txt": "" });
    symlinkSync(join(home, "out"), join(root, "folder"));
    symlinkSync(join(home, "out/template.html"), join(root, "file/template.html"));
    for (const name of ["../out", "..\\out", join(home, "out"), "", ".", "a\0"]) {
      expect((await failureOf(renderer.renderTemplate(name, {}))).message).toContain("There is no template named");
    }
    for (const name of ["folder", "file"]) {
      expect((await failureOf(renderer.renderTemplate(name, {}))).message).toContain("a link to a place outside");
    }
  });

  it("works when templates/ is itself a link", async () => {
    const { renderer, root, home, save } = homeWith();
    save({ "../kept/t/template.html": "{{> part}}", "../kept/part.html": "linked" });
    symlinkSync(join(home, "kept"), root);
    expect((await renderer.renderTemplate("t", {})).html).toBe("linked");
  });
});

describe("choosing the engine", () => {
  const SOURCES = { handlebars: "{{upper a}}", liquid: "{{ a | upcase }}", tera: "{{ a | upper }}" };

  it.each([
    ["template.html", "", "handlebars"],
    ["template.html", "<!--TEMPLATE hbs-->\n", "handlebars"],
    ["template.html", "<!--template LIQUID-->\r\n", "liquid"],
    ["template.html", "\n<!-- TEMPLATE liq -->", "liquid"],
    ["template.html", "<!--TEMPLATE tera-->", "tera"],
    ["template.hbs", "", "handlebars"],
    ["template.handlebars", "", "handlebars"],
    ["template.liquid", "", "liquid"],
    ["template.html.liq", "", "liquid"],
    ["template.tera", "", "tera"],
    ["template.html.tera", "", "tera"],
    ["template.tera", "<!--TEMPLATE liquid-->", "liquid"],
  ] as const)("%s beginning %j is %s, and escapes", async (file, comment, engine) => {
    const { renderer } = homeWith({ [`t/${file}`]: `${comment}${SOURCES[engine]}\n` });
    expect((await renderer.renderTemplate("t", { a: "x<" })).html).toBe("X&lt;");
    expect((await renderer.listTemplates())[0]?.engine).toBe(engine);
  });

  it("refuses an unknown engine, but not an ordinary comment", async () => {
    const { render } = homeWith();
    expect((await failureOf(render("\n<!--TEMPLATE jinja-->"))).message).toBe(
      't/template.html, line 2: there is no engine named "jinja". Use handlebars, liquid or tera.',
    );
    expect((await render("<!-- template start -->")).html).toBe("<!-- template start -->");
  });

  it("warns when a file with no engine comment looks like Liquid or Tera", async () => {
    const { warnings } = await homeWith().render("{% if a %}x{% endif %}");
    expect(warnings).toEqual([expect.stringContaining("was read as Handlebars")]);
  });

  it("counts the lines of a comment that is not first and spans lines", async () => {
    const { warnings } = await homeWith().render("\n{{a}}\n<!--TEMPLATE\nhbs-->\n{{b}}");
    expect(warnings).toEqual([expect.stringContaining('line 2: "a"'), expect.stringContaining('line 5: "b"')]);
  });
});

describe.each([
  ["handlebars", (name: string) => `{{> "${name}"}}`, "{{> (lookup this 'name')}}"],
  ["liquid", (name: string) => `{% include "${name}" %}`, "{% render name %}"],
  ["liquid", (name: string) => `{% layout "${name}" %}`, "{% layout name %}"],
  ["tera", (name: string) => `{% include "${name}" %}`, undefined],
])("an include in %s", (engine, include, includeByContext) => {
  const comment = `<!--TEMPLATE ${engine}-->`;

  it("is found beside the template, then in the home, then in the package", async () => {
    const { render, save } = homeWith({ "../package/part.html": "package {{ a }}" });
    const rendered = async () => (await render(comment + include("part.html"), { a: "<" })).html;
    expect(await rendered()).toBe("package &lt;");
    save({ "part.html": "home" });
    expect(await rendered()).toBe("home");
    save({ "t/part.html": `${comment}\nbeside\n` });
    expect(await rendered()).toBe("beside");
  });

  it("shows an edit at once, even one that keeps the file's size", async () => {
    const { render, save } = homeWith();
    for (const word of ["one", "two"]) {
      save({ "shared/part.html": word });
      expect((await render(comment + include("../shared/part.html"))).html).toBe(word);
    }
  });

  it("cannot leave templates/ or read a hidden file", async () => {
    const { render, root, home } = homeWith({ "../out.html": "private", "t/.env": "private" });
    symlinkSync(join(home, "out.html"), join(root, "t/link.html"));
    symlinkSync(home, join(root, "up"));
    for (const name of ["../../out.html", "../out.html", join(home, "out.html"), "link.html", "up/out.html", ".env"]) {
      for (const source of [include(name), includeByContext ?? include(name)]) {
        const { code, message } = await failureOf(render(comment + source, { name }));
        expect(code).toBe("template_error");
        expect(message).toMatch(/^t\/template.html, line 1.*(is outside templates\/|there is no file|does not exist)/);
      }
    }
  });
});

describe("a template as people save it", () => {
  const page = (head: string, words: string) =>
    `<!--TEMPLATE hbs-->\n<head>${head}</head>\n<pre>${words}\n{{a}}</pre>\n`;
  const clean = page("", "Grüße €");

  it.each([
    ["with a byte-order mark", Buffer.from(`\uFEFF${clean}`)],
    ["as UTF-16", iconv.encode(clean, "utf-16le", { addBOM: true })],
    ["as big-endian UTF-16 with no mark", iconv.encode(clean, "utf-16be")],
    ["with CRLF", Buffer.from(clean.replaceAll("\n", "\r\n"))],
  ])("%s gives the same mail", async (_how, bytes) => {
    const { render } = homeWith();
    expect(await render(bytes, { a: 1 })).toEqual(await render(clean, { a: 1 }));
  });

  it.each([
    ['<meta charset="windows-1251">', "windows-1251", "Привет", '<meta charset="utf-8">'],
    ["<META CHARSET=ISO-8859-1>", "windows-1252", "Grüße €", '<meta CHARSET="utf-8">'],
    [
      '<meta content="text/html; charset=shift_jis">',
      "shift_jis",
      "こんにちは",
      '<meta content="text/html; charset=utf-8">',
    ],
    ['<meta charset="windows-1251">', "utf-8", "Привет", '<meta charset="utf-8">'],
  ])("with %s, in %s, is read rightly and then declares UTF-8", async (meta, encoding, words, sent) => {
    const { render } = homeWith({}, { codePage: "koi8-r" });
    const { html, warnings } = await render(iconv.encode(page(meta, words), encoding), { a: 1 });
    expect(html).toBe(`<head>${sent}</head>\n<pre>${words}\n1</pre>`);
    expect(warnings).toEqual([]);
  });

  it("with nothing in it earns a warning", async () => {
    expect((await homeWith().render("\uFEFF\r\n")).warnings).toEqual([
      "t/template.html is empty, so the mail is blank.",
    ]);
  });

  it("in an undeclared code page takes the setting, or else is guessed aloud or refused", async () => {
    const russian = iconv.encode("Привет", "windows-1251");
    expect((await homeWith({}, { codePage: "windows-1251" }).render(russian)).html).toBe("Привет");
    const { render } = homeWith();
    expect(await render(iconv.encode("Grüße", "windows-1252"))).toMatchObject({
      html: "Grüße",
      warnings: [expect.stringMatching(/^t\/template.html: .*windows-1252/)],
    });
    expect(await failureOf(render(russian))).toMatchObject({
      code: "template_error",
      message: expect.stringMatching(/^t\/template.html: .*MAILROOM_FILE_ENCODING/),
    });
  });
});

describe("the list", () => {
  it("gives each template's origin, description, variables and sample", async () => {
    const { renderer } = homeWith({
      "b/template.html":
        "{{title}}{{#each rows as |row|}}{{row.x}}{{inner}}{{../unit}}{{@root.site}}{{/each}}{{date at}}",
      "b/description.txt": "Rows\r\nof things.\r\n",
      "b/sample.json": '\uFEFF{"title": "T", /* a note */}',
      "../package/a/template.liquid": "{% assign x = y %}{{ x }}",
      "../package/b/template.html": "hidden by the home's",
    });
    expect(await renderer.listTemplates()).toEqual([
      { name: "a", engine: "liquid", source: "bundled", description: "", variables: ["y"], sample_context: null },
      {
        name: "b",
        engine: "handlebars",
        source: "home",
        description: "Rows of things.",
        variables: ["at", "rows", "site", "title", "unit"],
        sample_context: { title: "T" },
      },
    ]);
  });

  it("shows a broken template or sample with its fault, beside the sound ones", async () => {
    const { renderer } = homeWith({
      "a/template.html": "{{#if x}}",
      "b/template.html": "{{x}}",
      "b/sample.json": "{",
      "c/template.html": "",
    });
    expect((await renderer.listTemplates()).map(({ error }) => error)).toEqual([
      expect.stringContaining("a/template.html, line 1"),
      expect.stringContaining("b/sample.json: Invalid JSON at line 1"),
      undefined,
    ]);
    expect((await renderer.renderTemplate("b", { x: 1 })).html).toBe("1");
  });
});
