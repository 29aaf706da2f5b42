// The frame around every page: the navigation, and the states that hold for the whole home.
import type { ErrorBody } from "../core/errors.js";
import { version } from "../core/package.js";
import { isSwitchedOff } from "../delivery/pause.js";
import type { Session } from "../session/session.js";
import { countHeld } from "../store/console.js";
import { icon } from "./icons.js";
import { type Child, capitalised, figure, type Html, html } from "./markup.js";
import { LINK_TERMS } from "./sign-in.js";
import { button, form } from "./widgets.js";

const SECTIONS = ["overview", "approvals", "queue", "mail", "agents", "lists", "suppressions", "templates"] as const;

type Section = (typeof SECTIONS)[number];

const pathOf = (section: Section) => (section === "overview" ? "/console" : `/console/${section}`);
const BRAND = html`<img src="/console/icon.svg" alt="" width="24" height="24">Mailroom`;

function documentOf(title: string, body: Html): Html {
  return html`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>${title} · Mailroom</title>
  <link rel="icon" href="/console/icon.svg">
  <link rel="stylesheet" href="/console/console.css">
  <script type="module" src="/console/console.js"></script>
</head>
<body>${body}<div id="toast" role="status"></div></body>
</html>`;
}

interface Heading {
  section: Section;
  /** Set for a page below its section. */
  title?: string;
  lead?: Child;
  actions?: Child;
}

/** The script keeps each element that has `data-live` and an id up to date. */
export async function page(session: Session, { section, title, lead, actions }: Heading, body: Child) {
  const { db } = session.services.store;
  const held = await countHeld(db);
  const name = capitalised(section);
  const links = SECTIONS.map(
    (one) => html`<a href="${pathOf(one)}" aria-current="${one === section ? "page" : "false"}">
      ${icon(one)}${capitalised(one)} ${one === "approvals" && held > 0 && html`<span class="count">${figure(held)}</span>`}
    </a>`,
  );
  const resume = form(session, "/resume", button("Resume sending"));
  return documentOf(
    title ?? name,
    html`<a class="skip button" href="#main">Skip to the content</a>
    <header class="side">
      <a class="brand" href="/console">${BRAND}</a>
      <nav id="sections" aria-label="Sections" data-live>${links}</nav>
      <form method="post" action="/console/sign-out">${button("Sign out", "quiet")}<span>v${version}</span></form>
    </header>
    <main id="main">
      <p id="offline" class="note bad" hidden>Mailroom does not answer, so this page may be out of date.</p>
      <div id="states" data-live>
        ${session.config.settings.read_only && html`<p class="note info">Mailroom is read-only here (MAILROOM_READ_ONLY), so nothing can be changed.</p>`}
        ${(await isSwitchedOff(db)) && html`<div class="note warn split"><p><b>All sending is paused.</b> Mail is still accepted, and waits.</p>${resume}</div>`}
      </div>
      <header class="heading">
        <div>
          ${title && html`<a class="crumb" href="${pathOf(section)}">${name}</a>`}
          <h1>${title ?? name}</h1>
          ${lead && html`<p>${lead}</p>`}
        </div>
        <div id="actions" class="actions" data-live>${actions}</div>
      </header>
      ${body}
    </main>
    <dialog id="secret" aria-labelledby="secret-title">
      <form method="dialog">
        <h2 id="secret-title"></h2>
        <p>This key is shown only now. Mailroom keeps just its hash.</p>
        <input readonly aria-label="The new key">
        <div class="actions"><button class="primary">I have copied it</button></div>
      </form>
    </dialog>`,
  );
}

function lonePage(title: string, body: Html): Html {
  return documentOf(title, html`<main class="lone"><p class="brand">${BRAND}</p><h1>${title}</h1>${body}</main>`);
}

export function signInPage(): Html {
  return lonePage(
    "Sign in",
    html`<p id="sign-in-fault" class="note bad" role="alert" hidden></p>
    <p>Run this where Mailroom runs, and open the link that it prints:</p>
    <pre class="command">mailroom console</pre>
    <p>A link works ${LINK_TERMS}. No API key opens the console, so an agent's key can never approve its mail.</p>
    <noscript><p class="note warn">The console needs JavaScript.</p></noscript>`,
  );
}

export function faultPage({ code, message }: ErrorBody): Html {
  const title = code === "not_found" ? "Not found" : "This cannot be shown";
  return lonePage(title, html`<p>${message}</p><p><a class="button" href="/console">Go to the overview</a></p>`);
}
