// Shows one mail whole: its headers, each version of its body, where its links go, and its files.
import { attributeOf, tagsOf } from "../compose/templates/html/tags.js";
import type { Session } from "../session/session.js";
import type { Content } from "./content.js";
import { frame } from "./frame.js";
import { icon } from "./icons.js";
import { type Child, counted, fileSize, type Html, html } from "./markup.js";
import { facts, note } from "./widgets.js";

const MOST_CHARACTERS = 300_000;
const MOST_LINKS = 500;

/** `more` goes under the headers. */
export function mailView({ config }: Session, { mail, parts, path, received }: Content, more: [string, Child][] = []) {
  const headers = facts([
    ["From", mail.from],
    ["To", mail.to.join(", ")],
    ["Cc", mail.cc.join(", ")],
    ["Bcc", mail.bcc.join(", ")],
    ["Reply-To", mail.reply_to.join(", ")],
    ...more,
  ]);
  const files = parts.map(
    ({ filename, size, cid }, index) => html`<li><a class="button" href="${path}/files/${index}" download>
      ${icon("file")}<span>${config.secrets.redact(filename)}</span><small>${fileSize(size)}${cid && ", inline"}</small>
    </a></li>`,
  );
  const source = html`<a href="${path}/source" download>Download .eml</a>`;
  return html`${headers}
    ${files.length > 0 && html`<ul class="files" aria-label="Attachments">${files}</ul>`}
    ${bodyView(mail, `${path}/frame`, { textName: received ? "Text for agents" : "Text", aside: source })}`;
}

export function bodyView(
  body: { text: string; html: string | null },
  frameSrc: string,
  { textName = "Text", aside }: { textName?: string; aside?: Html } = {},
): Html {
  const views: [string, Child][] = [[textName, plain(body.text, "prose")]];
  if (body.html) {
    const { links, loads } = targetsIn(body.html);
    const blocked =
      loads.length > 0 &&
      html`<p class="aside">${counted(loads.length, "remote file")} not loaded here, which a recipient's program may load. See Links.</p>`;
    views.unshift(["Preview", html`${blocked}${frame(frameSrc)}`]);
    views.push(["HTML", plain(body.html, "code")]);
    const all = [...loads.map((url) => ["Loads", url]), ...links.map((url) => ["Links to", url])] as [string, string][];
    const rest = all.length > MOST_LINKS && note("warn", `${all.length - MOST_LINKS} more are in the HTML.`);
    if (all.length > 0) views.push([`Links (${all.length})`, html`${facts(all.slice(0, MOST_LINKS))}${rest}`]);
  }
  const choices = views.map(
    ([name], index) =>
      html`<label><input type="radio" name="view" value="${index}" ${index === 0 && "checked"}>${name}</label>`,
  );
  return html`<div class="views">
    <div class="view-bar"><div role="radiogroup" aria-label="Version of the mail">${choices}</div>${aside}</div>
    ${views.map(([, view], index) => html`<div data-view="${index}" ${index > 0 && "hidden"}>${view}</div>`)}
  </div>`;
}

function plain(text: string, kind: string): Html {
  const rest = text.length - MOST_CHARACTERS;
  return html`${rest > 0 && note("warn", `The last ${counted(rest, "character")} are not shown. The .eml has them.`)}
    <pre class="${kind}">${text.slice(0, MOST_CHARACTERS)}</pre>`;
}

/** An address can carry data out, and a link's words need not match it. */
function targetsIn(source: string): { links: string[]; loads: string[] } {
  const [links, loads] = [new Set<string>(), new Set<string>()];
  for (const tag of tagsOf(source)) {
    for (const name of ["href", "action", "src", "srcset", "background", "poster", "data"]) {
      const url = attributeOf(tag, name)?.trim();
      if (!url || /^(cid:|data:|#)/i.test(url)) continue;
      (/^(a|area|form)$/.test(tag.name) ? links : loads).add(url);
    }
  }
  for (const [, url = ""] of source.matchAll(
    /(?:url\(|@import)\s{0,9}(?:["']|&quot;)?((?:https?:)?\/\/[^\s"'()<>]+)/gi,
  ))
    loads.add(url);
  return { links: [...links], loads: [...loads] };
}
