// Markdown bodies.
import { expect, it } from "vitest";
import { renderMarkdown } from "../../../src/compose/templates/markdown.js";
import { homeWith } from "./home.js";

const bare = (markdown: string) => renderMarkdown(markdown).replace(/ style="[^"]*"/g, "");

it("makes a whole document whose styles are all inline", () => {
  const html = renderMarkdown("# Title\n\n| a |\n| - |\n| 1 |");
  expect(html).toMatch(/^<!DOCTYPE html>[\s\S]*<meta charset="utf-8">/);
  expect(html).toMatch(/<h1 style="[^"]+">Title<\/h1>/);
  expect(html).toMatch(/<td style="[^"]*border[^"]*">1<\/td>/);
  expect(html).not.toContain("<style");
});

it.each([
  ["~~old~~", "<del>old</del>"],
  ["- [x] done\n- [ ] open", "<li>☑ done</li>\n<li>☐ open</li>"],
  ["see https://example.com", '<a href="https://example.com">'],
  ["Thanks,\nthe build", "Thanks,<br>the build"],
  ["```js\na < b\n```", "a &lt; b"],
  ["![chart](https://example.com/c.png)", '<img src="https://example.com/c.png" alt="chart">'],
  ["\uFEFF# Title\r\n", "<h1>Title</h1>"],
])("renders %j", (markdown, expected) => {
  expect(bare(markdown)).toContain(expected);
});

it.each(["<script>alert(1)</script>", "a <pre> <img src=x onerror=y <b>", "<!-- c -->", "![<b>](x.png)"])(
  "shows the raw HTML in %j as text",
  (markdown) => {
    const paragraph = bare(markdown).match(/<p>(.*)<\/p>/s)?.[1];
    expect(paragraph).toContain("&lt;");
    expect(paragraph).not.toContain("<");
  },
);

it.each(["javascript:alert(1)", "JaVaScRiPt&#58;alert(1)", "data:text/html,x", "file:///notes.txt", "notes.png"])(
  "keeps only the words of a link or image that points to %s",
  (target) => {
    expect(bare(`[a](${target}) ![b](${target}) [c][r]\n\n[r]: ${target}`)).toContain("<p>a b c</p>");
  },
);

it("is not bound by the size limit of templates", async () => {
  const { renderer } = homeWith({}, { renderBytes: 100 });
  expect(await renderer.renderMarkdown("word ".repeat(1000))).toContain("word ".repeat(999));
});
