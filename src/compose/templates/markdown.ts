// Turns GitHub-flavoured Markdown into an HTML mail with inline styles.
import { Marked } from "marked";
import { MailroomError } from "../../core/errors.js";
import { escapeHtml } from "./html/tags.js";

const MONOSPACE = "font-family:Menlo,Consolas,monospace;font-size:13px";
const BLOCK = "margin:0 0 14px";
const CELL = "padding:6px 10px;border:1px solid #b9bfc7";
const heading = (size: number) => `margin:22px 0 10px;font-size:${size}px;line-height:1.25`;

// No text or page colour is set, so the mail follows the reader's light or dark theme.
const STYLES: Record<string, string> = {
  h1: heading(24),
  h2: heading(20),
  h3: heading(17),
  h4: heading(15),
  h5: heading(15),
  h6: heading(15),
  p: BLOCK,
  ul: `${BLOCK};padding-left:26px`,
  ol: `${BLOCK};padding-left:26px`,
  blockquote: `${BLOCK};padding-left:14px;border-left:3px solid #b9bfc7`,
  pre: `${BLOCK};padding:12px;border-radius:6px;background:rgba(128,128,128,.13);${MONOSPACE};white-space:pre-wrap`,
  code: `padding:1px 4px;border-radius:4px;background:rgba(128,128,128,.13);${MONOSPACE}`,
  table: `${BLOCK};border-collapse:collapse`,
  th: `${CELL};background:rgba(128,128,128,.13)`,
  td: CELL,
  hr: "margin:20px 0;border:0;border-top:1px solid #b9bfc7",
  img: "max-width:100%",
};

const PAGE_STYLE =
  "max-width:720px;font-family:-apple-system,'Segoe UI',Roboto,Helvetica,Arial,sans-serif;" +
  "font-size:15px;line-height:1.5;overflow-wrap:break-word";

const marked = new Marked({
  gfm: true,
  // In mail, the lines of a signature or an address are meant as lines.
  breaks: true,
  // HTML that is never recognised stays text. Escaping it afterwards would miss what follows a <pre> or <script>.
  tokenizer: { html: () => undefined, tag: () => undefined },
  renderer: {
    // Returning false leaves the token to marked.
    link({ href, tokens }) {
      return /^(https?:|mailto:|tel:|#)/i.test(href) ? false : this.parser.parseInline(tokens);
    },
    image: ({ href, text }) =>
      /^(https?:|cid:|data:image\/(png|jpeg|gif|webp);)/i.test(href) ? false : escapeHtml(text),
    // Mail clients drop form controls.
    checkbox: ({ checked }) => (checked ? "☑ " : "☐ "),
  },
});

export function renderMarkdown(markdown: string): string {
  // Every tag here is marked's own, so a pattern can find them.
  const body = parse(markdown.replace(/^\uFEFF/, ""))
    .replaceAll("<th>", '<th align="left">')
    .replace(/(?<!<pre>)<([a-z]+\d?)(?=[ >])/g, (tag, name: string) =>
      STYLES[name] ? `${tag} style="${STYLES[name]}"` : tag,
    );
  return `<!DOCTYPE html>
<html>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
</head>
<body>
<div style="${PAGE_STYLE}">
${body}</div>
</body>
</html>`;
}

function parse(markdown: string): string {
  try {
    return marked.parse(markdown, { async: false });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new MailroomError("template_error", "The Markdown body nests too deeply to render. Send it as plain text.");
  }
}
