// Templates, with a live preview against a context that the operator edits. Nothing is stored or sent.
import { randomUUID } from "node:crypto";
import { Hono } from "hono";
import { html as verbatim } from "hono/html";
import { DigestContext } from "../../compose/digest.js";
import type { Rendered } from "../../compose/templates/renderer.js";
import { MailroomError, messageOf } from "../../core/errors.js";
import { isObject, type JsonObject, parseJson } from "../../core/json.js";
import type { Session } from "../../session/session.js";
import { formOf, pathTo } from "../desk.js";
import { serveFrame } from "../frame.js";
import { page } from "../layout.js";
import { bodyView } from "../mail-view.js";
import { capitalised, html } from "../markup.js";
import { badge, card, empty, facts, hidden, note, tabs } from "../widgets.js";

const MOST_PREVIEWS_KEPT = 8;

export function templatePages(session: Session): Hono {
  const { services, config } = session;
  // A frame with a policy of its own needs a URL, so a render waits here until its frame asks.
  const previews = new Map<string, Rendered>();

  return new Hono()
    .get("/", async (c) => {
      const { templates } = await session.templates();
      const lead = html`Add your own as <code>templates/NAME/template.html</code> in the home.`;
      const open = templates.find(({ name }) => name === c.req.query("name")) ?? templates[0];
      if (!open) {
        const nothing = empty("templates", "No templates", "A template turns an agent's values into a finished mail.");
        return c.html(page(session, { section: "templates", lead }, html`<div class="card">${nothing}</div>`));
      }
      const names = templates.map(({ name, error }) => ({
        text: html`${name} ${error && badge("bad", "Broken")}`,
        href: pathTo("/templates", { name }),
        current: name === open.name,
      }));
      const sample = open.sample_context ?? Object.fromEntries(open.variables.map((name) => [name, ""]));
      const editor = html`${open.error && note("bad", open.error)}
        ${facts([
          ["About", open.description],
          ["Engine", `${capitalised(open.engine)}, ${open.source === "home" ? "from this home" : "bundled"}`],
          ["Variables", open.variables.map((name) => html`<code class="chip">${name}</code>`)],
        ])}
        <form id="editor" class="upright" method="post" action="/console/templates/preview">
          ${hidden("template", open.name)}
          <label class="field">Context, as JSON
            <textarea name="context" rows="22" spellcheck="false">${verbatim`${JSON.stringify(sample, null, 2)}`}</textarea>
          </label>
        </form>`;
      const body = html`${tabs("Template", names)}
        <div class="columns reversed">
          ${card(open.name, editor)}
          <section class="card" aria-label="Preview">
            <p id="preview-fault" class="note bad" role="alert" hidden></p>
            <div id="preview"><p class="inset muted">The preview appears here.</p></div>
          </section>
        </div>`;
      return c.html(page(session, { section: "templates", lead }, body));
    })
    .post("/preview", async (c) => {
      const fields = await formOf(c);
      const context = new DigestContext()
        .add(contextIn(fields.text("context"), config.settings.max_json_depth))
        .value();
      const rendered = await services.renderer.renderTemplate(fields.text("template"), context);
      const id = randomUUID();
      previews.set(id, rendered);
      for (const old of [...previews.keys()].slice(0, -MOST_PREVIEWS_KEPT)) previews.delete(old);
      const warnings = rendered.warnings.map((warning) => note("warn", warning));
      return c.json({ html: String(await html`${warnings}${bodyView(rendered, `/console/templates/preview/${id}`)}`) });
    })
    .get("/preview/:id", (c) => {
      const rendered = previews.get(c.req.param("id"));
      if (!rendered)
        throw new MailroomError("not_found", "This preview is no longer kept. Edit the context for a new one.");
      return serveFrame(c, rendered.html, rendered.images);
    });
}

function contextIn(text: string, maxDepth: number): JsonObject {
  try {
    const context = parseJson(text || "{}", maxDepth);
    if (isObject(context)) return context;
    throw new Error("it must be one JSON object");
  } catch (error) {
    throw new MailroomError("invalid_argument", `The context cannot be read: ${messageOf(error)}`);
  }
}
