// What happens to a template's output: images, style sheets and inlining.
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { failureOf, homeWith } from "./home.js";

const LOGO = Buffer.from("89504e470d0a1a0a01", "hex");
const PHOTO = Buffer.from("ffd8ff02", "hex");

describe("images", () => {
  it("are attached once each, however and wherever they are named", async () => {
    const { render } = homeWith({ "t/logo.png": LOGO, "t/img/My photo.JPG": PHOTO });
    const { html, images, warnings } = await render(
      `<style>td{background:url("logo.png")} @media (max-width:9px){p{background:url( 'img/My photo.JPG' )}}</style>
      <img src="logo.png"><IMG SRC=./Logo.PNG?v=2><img src='img\\my%20photo.jpg'><img src="{{name}}">
      <table background="logo.png"><tr><td></td></tr></table><!--[if mso]><v:fill src="logo.png" /><![endif]-->`,
      { name: "logo.png" },
    );
    expect(warnings).toEqual([]);
    expect(images).toEqual([
      { cid: expect.any(String), filename: "My photo.JPG", contentType: "image/jpeg", content: PHOTO },
      { cid: expect.any(String), filename: "logo.png", contentType: "image/png", content: LOGO },
    ]);
    expect(images.map(({ cid }) => html.split(`cid:${cid}`).length - 1)).toEqual([2, 6]);
  });

  it("keep their cid until their content changes", async () => {
    const cidOf = async (home: ReturnType<typeof homeWith>) => (await home.render('<img src="a.png">')).images[0]?.cid;
    const home = homeWith({ "t/a.png": LOGO });
    const first = await cidOf(home);
    expect(await cidOf(homeWith({ "t/a.png": LOGO }))).toBe(first);
    home.save({ "t/a.png": PHOTO });
    expect(await cidOf(home)).not.toBe(first);
  });

  it("are left alone when remote, already embedded, or only mentioned in text", async () => {
    const source =
      '<img src="https://example.com/a.png"><img src="//example.com/a.png"><img src="cid:x"><img src="data:image/png;base64,AA">' +
      '<p title="url(a.png)" data-src="a.png">url(a.png) src="a.png"</p><!-- <img src="a.png"> -->';
    expect(await homeWith({ "t/a.png": LOGO }).render(source)).toMatchObject({
      html: source,
      images: [],
      warnings: [],
    });
  });

  it("come from the template's own folder only, whatever the context says", async () => {
    const { render, root, home } = homeWith({ "other/a.png": LOGO, "../b.png": LOGO, "t/notes.txt": "private" });
    symlinkSync(join(root, "other/a.png"), join(root, "t/link.png"));
    symlinkSync(join(root, "t/notes.txt"), join(root, "t/notes.png"));
    const outside = join(home, "b.png");
    const cases = [
      ...[
        "../other/a.png",
        "../../b.png",
        "%2e%2e/other/a.png",
        "..\\other\\a.png",
        "link.png",
        "../gone.png",
        outside,
        `file://${outside}`,
      ].map((name) => [name, "it is outside the template's folder"] as const),
      ["gone.png", "there is no such file"],
      ["notes.txt", "its type is not one of"],
      ["notes.png", "its type is not one of"],
    ];
    for (const [name, why] of cases) {
      const { images, warnings } = await render('<img src="{{name}}"><p style="background:url({{name}})">', { name });
      expect({ name, images, warnings }).toEqual({ name, images: [], warnings: [expect.stringContaining(why)] });
    }
  });

  it("are refused when together they pass the size limit", async () => {
    const { render } = homeWith(
      { "t/a.png": Buffer.alloc(600, 1), "t/b.png": Buffer.alloc(600, 2) },
      { renderBytes: 1000 },
    );
    expect((await failureOf(render('<img src="a.png"><img src="b.png">'))).code).toBe("too_large");
  });
});

describe("CSS", () => {
  it("is inlined, and what cannot be stays in the head", async () => {
    const { html } = await homeWith().render(
      '<style>p{color:red} a:hover{color:blue} @media (max-width:9px){p{color:green}}</style><style media="print">p{display:none}</style><p>x</p>',
    );
    expect(html).toMatch(/<p style="color: ?red;?">x/);
    expect(html).toMatch(/@media \(max-width:9px\).*@media print.*a:hover.*<\/head>/s);
  });

  it("comes from linked sheets within templates/, with images relative to the sheet", async () => {
    const { render } = homeWith({
      "t/css/own.css": "p{background:url(../dot.png)}",
      "t/dot.png": LOGO,
      "shared/brand.css": "\uFEFFp{color:red}",
    });
    const { html, images, warnings } = await render(
      '<link rel="stylesheet" href="css/own.css"><link rel=stylesheet href="../shared/brand.css"><p>x</p>',
    );
    expect(warnings).toEqual([]);
    expect(html).toMatch(new RegExp(`<p style="background: ?url\\(cid:${images[0]?.cid}\\);color: ?red`));
    expect(html).not.toContain("<link");
  });

  it("never comes from outside templates/, from another kind of file or from the network", async () => {
    const { render, root, home } = homeWith({ "../out.css": "p{color:teal}", "t/notes.txt": "p{color:teal}" });
    symlinkSync(join(home, "out.css"), join(root, "t/link.css"));
    const outside = join(home, "out.css");
    for (const href of [
      "../../out.css",
      outside,
      `file://${outside}`,
      "link.css",
      "notes.txt",
      "https://sheets.invalid/a.css",
    ]) {
      const { html, warnings } = await render(
        '<link rel="stylesheet" href="{{href}}"><style>@import url({{href}});b{top:0}</style><p>x</p>',
        { href },
      );
      expect(html).not.toMatch(/teal|<link|@import/);
      expect(warnings).toEqual([expect.stringContaining("the style sheet"), expect.stringContaining("@import")]);
    }
  });

  it.each([
    ["is not valid", '<style>p{color:red}</style><p style="color">x'],
    ["nest more than 1000 deep", `<style>p{color:red}</style>${"<span>".repeat(50_000)}x`],
    ["nest more than 1000 deep", `<style>p{color:red}</style>${"<div><object></div></object>".repeat(50_000)}x`],
    ["too much of it", `<style>p{color:red}p{top:${"0".repeat(100_000)}}</style>${"<p></p>".repeat(50_000)}x`],
  ])("stays in <style>, with a warning, when: %s", async (why, source) => {
    const { html, text, warnings } = await homeWith().render(source);
    expect(html === source).toBe(true);
    expect(text).toBe("x");
    expect(warnings).toEqual([expect.stringContaining(why)]);
  });

  it("is inlined in a long table whose end tags are left out", async () => {
    const { html, warnings } = await homeWith().render(
      `<style>td{top:0}</style><table>${"<tr><td><p>a<td>b".repeat(2000)}</table>`,
    );
    expect(warnings).toEqual([]);
    expect(html.split("<td style=")).toHaveLength(4001);
  });
});
