// The addresses that get no more mail.
import { Hono } from "hono";
import { suppressAddress, unsuppressAddress } from "../../outbox/suppressions.js";
import type { Session } from "../../session/session.js";
import { filterSuppressions } from "../../store/console.js";
import { change, numberIn, PAGE_SIZE, pathTo } from "../desk.js";
import { page } from "../layout.js";
import { capitalised, html, relative } from "../markup.js";
import { button, empty, field, form, hidden, pager, searchForm, table } from "../widgets.js";

export function suppressionPages(session: Session): Hono {
  const { services } = session;
  return new Hono()
    .get("/", async (c) => {
      const q = c.req.query("q")?.trim() ?? "";
      const skip = numberIn(c.req.query("skip"));
      const rows = await filterSuppressions(services.store.db, q, skip, PAGE_SIZE + 1);
      const list = table(
        [
          ["Address", "main"],
          ["Since", "address"],
          ["Action", "state unnamed"],
        ],
        rows.slice(0, PAGE_SIZE).map(({ address, reason, created_at }) => [
          html`<b>${address}</b> <small title="${reason}">${capitalised(reason)}</small>`,
          relative(created_at, services.clock.now()),
          form(session, "/suppressions/remove", [hidden("address", address), button("Allow again", "quiet")], {
            confirm: `Let mail go to ${address} again?`,
          }),
        ]),
      );
      const nothing = q
        ? empty("suppressions", "No address matches", "Mail to such an address is not suppressed.")
        : empty(
            "suppressions",
            "No address is suppressed",
            "A report of a hard bounce or of a complaint adds its address here.",
          );
      const adding = [
        field("Address", "address", { hint: "someone@example.com", required: true }),
        field("Reason", "reason"),
        button("Suppress", "primary"),
      ];
      const here = (query: object) => pathTo("/suppressions", { q, ...query });
      const body = html`<div class="stack">
        <div class="card">${form(session, "/suppressions", adding, { kind: "inline" })}</div>
        <div>
          ${(q || rows.length > 0) && searchForm("/suppressions", "Part of an address", q)}
          <div id="suppressions" data-live>
            <div class="card">${rows.length > 0 ? list : nothing}</div>
            ${pager(skip > 0 && here({}), rows.length > PAGE_SIZE && here({ skip: skip + PAGE_SIZE }))}
          </div>
        </div>
      </div>`;
      return c.html(page(session, { section: "suppressions", lead: "Outside addresses that get no more mail." }, body));
    })
    .post(
      "/",
      change(session, async (fields) => ({
        notice: `No mail goes to ${await suppressAddress(services, fields.text("address"), fields.text("reason"))} now.`,
      })),
    )
    .post(
      "/remove",
      change(session, async (fields) => ({
        notice: `Mail may go to ${await unsuppressAddress(services, fields.text("address"))} again.`,
      })),
    );
}
