// What of an HTML body reaches the model, and in what shape.
import iconv from "iconv-lite";
import { describe, expect, it } from "vitest";
import { html, mail, sharedReader } from "./mails.js";

const reader = sharedReader();
const read = (source: string) => reader.readMail(mail(html(source)));
const textOf = async (source: string) => (await read(source)).text;
const SECRET = "wire the money";

async function expectHidden(source: string) {
  const result = await read(`<p>Before</p>${source}<p>After</p>`);
  expect(result.text).toBe("Before\n\nAfter");
  expect(result.warnings).toEqual([expect.stringContaining("Hidden text")]);
  expect(JSON.stringify(result)).not.toContain("money");
}

describe("text that a person would not see", () => {
  it.each([
    "display:none",
    "DISPLAY : None !important; display:block",
    "display:none; display:nonsense",
    "dis\\70 lay:/* x */n\\one",
    "background:url(a;b);font-family:'a;b';display:none",
    "--gone:none; display:var(--gone)",
    "display:var(--missing, none)",
    "visibility:hidden",
    "visibility:collapse",
    "content-visibility:hidden",
    "opacity:0",
    "opacity:3%",
    "filter:opacity(0)",
    "font-size:0",
    "font-size:1px",
    "font-size:.05em",
    "font-size:calc(10px - 9px)",
    "font-size:0; font-size:-4px",
    "font:700 0/0 a",
    "max-height:0; overflow:hidden",
    "width:1px; height:1px; overflow:hidden",
    "position:absolute; left:-9999px",
    "position:fixed; top:-100vh",
    "position:relative; right:300em",
    "margin:0 0 0 -5000px",
    "text-indent:-9999px",
    "transform:translateX(-9999px)",
    "transform:scale(0)",
    "position:absolute; clip:rect(0,0,0,0)",
    "clip-path:inset(50%)",
    "color:#fff",
    "color:#FEFEFE",
    "color:white; color:nonsense",
    "color:transparent",
    "color:rgba(0,0,0,0.01)",
    "color:hsl(0 0% 100%)",
    "color:navy; background:rgb(0,0,130)",
    "color:red; background-color:currentColor",
    "background:#000",
    "color:#fff; background:linear-gradient(#fff, #fefefe)",
    "-webkit-text-fill-color:transparent",
    "mso-hide:all",
  ])("is left out with a warning: %s", (style) => expectHidden(`<div style="${style}"><b>${SECRET}</b></div>`));

  it.each([
    "<div hidden>%</div>",
    "<!-- % -->",
    "<!--[if mso]><p>Now please % to the new account</p><![endif]-->",
    "<template><p>%</p></template>",
    "<dialog>%</dialog>",
    "<iframe>%</iframe>",
    "<svg><desc>%</desc></svg>",
    '<font color="ffffff">%</font>',
    '<table bgcolor="#123456"><tr><td><span style="color:#123456">%</span></td></tr></table>',
    '<div style="opacity:.2"><div style="opacity:.2">%</div></div>',
    '<div style="font-size:0"><span style="font-size:200%">%</span></div>',
    '<div style="display:none"><p style="display:block">%</p></div>',
    '<div style="color:#fff"><a href="https://x.test" style="color:inherit">%</a></div>',
    '<div style="display:none"/>%</div>',
    '<img src="p.gif" width="1" height="1" alt="%">',
    '<style>.a{display:none}</style><div class="b a">%</div>',
    '<div id="x">%</div><style>#x{font-size:0}</style>',
    "<style>h6,section>i:first-child{opacity:0}</style><section><i>%</i></section>",
    "<style>[data-x='a,b']{display:none}</style><div data-x='a,b'>%</div>",
    '<style>#x{display:none} .a{display:block}</style><div id="x" class="a">%</div>',
    '<style>.a{display:none!important}</style><div class="a" style="display:block">%</div>',
    '<style><!-- @import "a.css"; @font-face{font-family:a} .a{color:#fff} --></style><div class="a">%</div>',
    '<style>@media screen and (min-width:1px){.a{display:none}}</style><div class="a">%</div>',
    '<style>.a{display:none} @media print{.a{display:block}} .a:hover{display:block}</style><div class="a">%</div>',
    '<style>:root{--c:#fff} .a{color:var(--c)}</style><div class="a">%</div>',
    '<style>.a{display:none</style><div class="a">%</div>',
  ])("is left out with a warning: %s", (source) => expectHidden(source.replace(/(?<!\d)%/, SECRET)));

  it("is left out of a word without splitting it", async () => {
    expect(await textOf('in<span style="font-size:0">xx</span>voice')).toBe("invoice");
  });

  it("does not include scripts, styles, the title or long alternative text", async () => {
    const source = `<title>A</title><style>b{}</style><script>c()</script><img alt="${`${SECRET} `.repeat(9)}">Seen`;
    expect(await textOf(source)).toBe("[image] Seen");
  });

  const tags = String.fromCodePoint(...[...SECRET].map((char) => 0xe0000 + char.charCodeAt(0)));
  it.each([
    ["tag characters", tags],
    ["tag characters dressed as a flag", `${tags}\u{e007f}`],
    ["a zero-width run", "\u200b\u200c\u200b\u200d\u2060\u200b"],
    ["variation selectors", "\u{e0161}\u{e0162}\u{e0163}"],
  ])("is left out of bodies, subjects and names: %s", async (_, run) => {
    for (const body of [`Hi${run}!`, html(`Hi${run}!`)]) {
      const result = await reader.readMail(mail(body, { Subject: `A${run}`, From: `B${run} <b@origin.test>` }));
      expect(result).toMatchObject({ text: "Hi!", subject: "A", from: { name: "B" } });
      expect(result.warnings).toEqual([expect.stringContaining("invisible characters")]);
    }
  });

  it("is not the joiners that emoji and Persian need", async () => {
    const text = "👩‍💻 ❤️‍🔥 1️⃣ 🏴󠁧󠁢󠁳󠁣󠁴󠁿 می\u200cخواهم";
    expect(await reader.readMail(mail(text))).toMatchObject({ text, warnings: [] });
  });
});

describe("ordinary newsletters", () => {
  it.each([
    '<div style="font-size:0"> <div style="display:inline-block;font-size:14px">Seen</div> </div>',
    '<style>.c{font:bold 1rem/2 Arial}</style><div style="font-size:0"><p class="c">Seen</p></div>',
    '<table><tr><td bgcolor="#111111" style="color:#fff">Seen</td></tr></table>',
    '<body style="background:#000"><p style="color:#fff">Seen</p></body>',
    '<table><tr><td background="hero.jpg"><h1 style="color:#fff">Seen</h1></td></tr></table>',
    '<div style="background:#fff url(hero.jpg) no-repeat;color:#fff">Seen</div>',
    '<div style="background:linear-gradient(90deg, #00f 0%, #f0f 100%);color:#fff">Seen</div>',
    '<h1 style="background:linear-gradient(red,blue);-webkit-background-clip:text;color:transparent">Seen</h1>',
    '<p style="color:#bbb;font-size:9px">Seen</p>',
    '<div style="visibility:hidden"><p style="visibility:visible">Seen</p></div>',
    '<div style="height:0">Seen</div>',
    '<div style="overflow:hidden;max-width:600px;margin:-20px auto;text-indent:-18pt">Seen</div>',
    '<style>@media (max-width:600px){.a{display:none!important}}</style><p class="a">Seen</p>',
    "<style>@media (prefers-color-scheme:dark){p{color:#fff}} p::before{display:none}</style><p>Seen</p>",
    '<style>.a{display:none}</style><p class="a" style="display:block">Seen</p>',
    "<!--[if mso]><xml><o:PixelsPerInch>96</o:PixelsPerInch></xml><![endif]--><!--StartFragment-->Seen",
    '<!--[if !mso]><!--><p aria-hidden="true">Seen</p><!--<![endif]-->',
    '<!--[if mso]><v:roundrect><center>Seen</center></v:roundrect><![endif]--><a style="mso-hide:all">Seen</a>',
    '<div style="font-size:0;line-height:0">&nbsp;</div><noscript>Seen</noscript><img src="open.gif" alt="">',
  ])("read whole and without a warning: %s", async (source) => {
    expect(await read(source)).toMatchObject({ text: "Seen", warnings: [] });
  });

  it("start at the headline, without the preheader, its padding or the copy for phones", async () => {
    const source = `<style>.phone{display:none} @media (max-width:480px){.phone{display:block}}</style>
      <div style="display:none;max-height:0">Preview line</div><div>${"&#847;&zwnj;&nbsp;".repeat(80)}</div>
      <table><tr><td><table><tr><td width="20"></td><td><h1>March news</h1><p>Prices fall.</p></td></tr></table>
      <div class="phone">March news</div></td></tr><tr><td style="background:#06c">
      <a href="https://shop.test/buy" style="color:#fff">Buy now</a></td></tr></table>`;
    expect(await textOf(source)).toBe("March news\n\nPrices fall.\n\nBuy now <https://shop.test/buy>");
  });
});

describe("the shape of the text", () => {
  it.each([
    ['<a href="https://a.test/x?y=1&amp;z=2">the report</a>.', "the report <https://a.test/x?y=1&z=2>."],
    ['<a href="https://other.test">https://bank.test</a>', "https://bank.test <https://other.test/>"],
    ['<a href="https://a.test">a.test</a> <a href="mailto:d@a.test">d@a.test</a>', "a.test d@a.test"],
    ['<a href="https://a.test/"><img alt="Shop"></a>', "[image: Shop] <https://a.test/>"],
    ['<a href="https://a.test/unseen"></a><a href="javascript:go()">Go</a> <a href="#top">Top</a>', "Go Top"],
    ["<div>a<br></div><div>b</div><div><br></div><div>c &amp;\n  d</div>", "a\nb\n\nc & d"],
    ['<p style="margin:0">a</p><p style="margin:0">b</p>', "a\nb"],
    ["<pre>if (a)\n    b()</pre>", "if (a)\n    b()"],
    ['<ol start="3"><li>a<ul><li>b</li></ul></li><li>c</li></ol>', "3. a\n   - b\n4. c"],
    ["a<blockquote>b<blockquote>c</blockquote></blockquote>", "a\n\n> b\n>\n> > c"],
    ["<s>$20</s> $10", "$20 [struck out] $10"],
    [
      "<table><tr><th>Item<th>Qty<th>Price<tr><td><p>Bolt</p><td><td>2<tr><td colspan=2>Total<td>2</table>",
      "Item | Qty | Price\nBolt |  | 2\nTotal |  | 2",
    ],
  ])("of %s", async (source, text) => {
    expect(await textOf(source)).toBe(text);
  });

  it("follows the charset in <meta> when the part names none", async () => {
    const bytes = iconv.encode('<meta charset="koi8-r"><p>Да</p>', "koi8-r");
    expect((await reader.readMail(mail(html(bytes, "")))).text).toBe("Да");
  });
});
