// Mailing lists and their members.
import { Hono } from "hono";
import { addList, describeLists, type ListSummary, removeList, subscribe, unsubscribe } from "../../agents/lists.js";
import { SEVERITIES } from "../../core/mail.js";
import type { Session } from "../../session/session.js";
import { change, oneOf } from "../desk.js";
import { page } from "../layout.js";
import { type Child, counted, html } from "../markup.js";
import { badge, button, card, checkbox, empty, field, form, hidden, select } from "../widgets.js";

const TAKES = { info: "All mail", warning: "Warning and critical", critical: "Critical only" };

export function listPages(session: Session): Hono {
  const { services } = session;
  return new Hono()
    .get("/", async (c) => {
      const lists = await describeLists(services);
      const adding = [
        field("Id", "list", { hint: "Such as oncall", required: true }),
        field("Description", "description"),
        checkbox("Takes outside mail", "outside"),
        button("Add list", "primary"),
      ];
      const nothing = empty(
        "lists",
        "No mailing lists yet",
        "Add one, then subscribe agents or outside addresses to it.",
      );
      const body = html`<div class="stack">
        <div class="card">${form(session, "/lists", adding, { kind: "inline" })}</div>
        ${lists.length > 0 ? lists.map((list) => listCard(session, list)) : html`<div class="card">${nothing}</div>`}
      </div>`;
      return c.html(page(session, { section: "lists", lead: "One address that reaches all of its members." }, body));
    })
    .post(
      "/",
      change(session, async (fields) => {
        const options = { description: fields.text("description"), takesOutside: fields.has("outside") };
        return { notice: `${(await addList(services, fields.text("list"), options)).address} is added.` };
      }),
    )
    .post(
      "/:id/subscribe",
      change(session, async (fields, id) => {
        await subscribe(services, id, fields.text("member"), oneOf(SEVERITIES, fields.text("severity")));
        return { notice: "Subscribed." };
      }),
    )
    .post(
      "/:id/unsubscribe",
      change(session, (fields, id) =>
        unsubscribe(services, id, fields.text("member")).then(() => ({ notice: "Unsubscribed." })),
      ),
    )
    .post(
      "/:id/remove",
      change(session, (_fields, id) => removeList(services, id).then(() => ({ notice: "The list is removed." }))),
    );
}

function listCard(session: Session, { id, address, description, takes_outside, members }: ListSummary): Child {
  const rows = members.map(
    (member) => html`<li>
      <div>${member.address}<p>${TAKES[member.severity]}</p></div>
      ${form(session, `/lists/${id}/unsubscribe`, [hidden("member", member.address), button("Unsubscribe", "quiet")])}
    </li>`,
  );
  const subscribing = [
    field("Member", "member", { hint: "An agent's id, or any address", required: true }),
    select("Takes", "severity", Object.entries(TAKES)),
    button("Subscribe"),
  ];
  const removing = form(session, `/lists/${id}/remove`, button("Remove list", "danger"), {
    confirm: `Remove ${address} and its archive? Members keep their copies.`,
  });
  return card(
    address,
    html`<p class="aside">${[description, counted(members.length, "member")].filter(Boolean).join(" · ")}</p>
      ${rows.length > 0 && html`<ul class="rows">${rows}</ul>`}
      ${form(session, `/lists/${id}/subscribe`, subscribing, { kind: "inline" })}`,
    html`<div class="actions">${takes_outside && badge("info", "Takes outside mail")}${removing}</div>`,
  );
}
