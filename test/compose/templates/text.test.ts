// The text part derived from HTML.
import { expect, it } from "vitest";
import { deriveText } from "../../../src/compose/templates/html/text.js";
import { homeWith } from "./home.js";

it.each([
  ["headings keep their case", "<h1>Disk full</h1><p>On   db-1,\n now.</p>", "Disk full\n\nOn db-1, now."],
  ["line breaks are kept", "<div>a<br>b<br><br>c</div><div>d</div>", "a\nb\n\nc\nd"],
  ["spaces between inline elements are kept", "<b>a</b> <i>b</i>&nbsp;<u>c</u>d", "a b cd"],
  ["entities are decoded once", "<p>&lt;b&gt; &amp;amp; &eacute; 1 < 2</p>", "<b> &amp; é 1 < 2"],
  [
    "a link shows its address",
    '<a href="https://example.com/?a=1&amp;b">Open</a>',
    "Open <https://example.com/?a=1&b>",
  ],
  ["an address shows once", '<a href="https://example.com">https://example.com</a>', "https://example.com"],
  ["an image shows its alt text only", '<img src="cid:a" alt="Logo"><img src="cid:b"> hi', "Logo hi"],
  [
    "lists are marked",
    "<p>a</p><ul><li>b<ul><li>c</ul><li><p>d</p></ul><ol><li>e</ol>f",
    "a\n\n- b\n  - c\n- d\n\n 1. e\n\nf",
  ],
  ["quotes are marked", "<blockquote><p>a</p><p>b</p></blockquote>", "> a\n>\n> b"],
  ["preformatted text keeps its spaces", "<pre>a\n  <b>b</b>  c<br>d</pre>", "a\n  b  c\nd"],
  [
    "a table becomes rows, with empty cells in their place",
    "<table><tr><th>Host<th>Load<th>Note<tr><td>a<td><td>ok<tr><td><td>2<td>x</table>after",
    "Host | Load | Note\na | | ok\n| 2 | x\n\nafter",
  ],
  [
    "a row's heading becomes a label",
    "<table><tr><th>Host</th><td>a</td></tr><tr><th>At:</th><td>b</td></tr></table>",
    "Host: a\nAt: b",
  ],
  [
    "cells from Word stay on their row",
    "<table><tr><td><p>a</p></td> <td><p>b</p><p>c</p></td></tr></table>",
    "a | b\n\nc",
  ],
  [
    "layout tables leave no trace",
    '<table role="presentation"><tr><td>&nbsp;</td><td><table><tr><td><h1>a</h1><p>b</p></td></tr></table></td><td></td></tr></table>',
    "a\n\nb",
  ],
  [
    "the head, comments and a hidden preheader are left out",
    '<!DOCTYPE html><head><title>t</title><style>p{}</style></head><div style="color:red; DISPLAY: none">x<div>y</div>z</div>' +
      '<span class="preheader">p</span><p hidden>h</p><!--[if mso]><p>m</p><![endif]--><script>1<2</script>' +
      '<p style="opacity:0.5;border:none">seen</p>',
    "seen",
  ],
  ["a > inside an attribute ends no tag", '<p title="a > b">c</p>', "c"],
])("%s", (_behaviour, html, expected) => {
  expect(deriveText(html)).toBe(expected);
});

it.each(["div", "span", "blockquote", "ul><li", "table><tr><td"])(
  "keeps the words inside 100,000 nested <%s>",
  async (tags) => {
    const text = await homeWith().renderer.deriveText(`first${`<${tags}>`.repeat(100_000)}deepest`);
    expect(text).toMatch(/^first[\s>-]*deepest$/);
  },
);

it("keeps every line of a body far larger than a template may be", async () => {
  const lines = Array.from({ length: 200_000 }, (_, index) => `line ${index} ${"of words ".repeat(8)}end`);
  const html = lines.map((line) => `<div>${line}</div>`).join("");
  expect(html.length).toBeGreaterThan(2 ** 24);
  expect((await homeWith().renderer.deriveText(html)) === lines.join("\n")).toBe(true);
});
