// The live queue, with its filters, and retry and cancel.
import { Hono } from "hono";
import { OWNER, STATUSES } from "../../core/mail.js";
import { describeEntries } from "../../outbox/entries.js";
import type { Session } from "../../session/session.js";
import { listAgents } from "../../store/agents.js";
import { filterEntries } from "../../store/console.js";
import { countEntries } from "../../store/entries.js";
import { change, numberIn, oneOf, PAGE_SIZE, pathTo } from "../desk.js";
import { page } from "../layout.js";
import { capitalised, figure, firstOf, html, relative, subjectOr } from "../markup.js";
import { empty, hidden, optionsOf, pager, searchForm, statusBadge, table, tabs } from "../widgets.js";
import { entryPage, explanation } from "./entry.js";

export function queuePages(session: Session): Hono {
  const { services } = session;
  const { db } = services.store;
  return new Hono()
    .get("/", async (c) => {
      const status = oneOf(STATUSES, c.req.query("status"));
      const agent = c.req.query("agent") || undefined;
      const q = c.req.query("q")?.trim() ?? "";
      const before = numberIn(c.req.query("before"));
      const rows = await filterEntries(db, { status, agentId: agent, text: q, before }, PAGE_SIZE + 1);
      const entries = await describeEntries(services, rows.slice(0, PAGE_SIZE));
      const counts = await countEntries(db, STATUSES, agent);
      const total = Object.values(counts).reduce((sum, count) => sum + count);
      const here = (query: object) => pathTo("/queue", { status, agent, q, ...query });

      const statuses = [undefined, ...STATUSES.filter((one) => counts[one] > 0 || one === status)].map((one) => ({
        text: html`${capitalised(one ?? "all")} ${!q && html`<small>${figure(one ? counts[one] : total)}</small>`}`,
        href: here({ status: one }),
        current: one === status,
      }));
      const agents = new Set([OWNER, ...(await listAgents(db)).map(({ id }) => id), agent ?? OWNER]);
      const filters = html`${hidden("status", status)}
        <select name="agent" aria-label="Agent">${optionsOf([["", "All agents"], ...agents], agent)}</select>`;
      const list = table(
        [
          ["Subject", "main"],
          ["To", "address"],
          ["Agent", "name minor"],
          ["Status", "state"],
          ["Accepted", "end"],
        ],
        entries.map((entry, index) => [
          html`<a class="row" href="/console/queue/${entry.id}">${subjectOr(entry.subject)}</a>
            ${entry.status !== "captured" && html`<small>${explanation(entry).replace(`${entry.recipients[0]?.address}: `, "")}</small>`}`,
          firstOf(entry.recipients.map(({ address }) => address)),
          rows[index]?.agent_id,
          statusBadge(entry.status),
          relative(entry.created_at, services.clock.now()),
        ]),
      );
      const nothing =
        status || agent || q || before
          ? empty(
              "queue",
              "No entry matches",
              html`Try other words, or <a href="/console/queue">clear the filters</a>.`,
            )
          : empty(
              "queue",
              "The queue is empty",
              html`Have an agent call <code>email_enqueue</code>, or drop a JSON file into <code>${session.config.home.outbox}</code>.`,
            );
      const body = html`${searchForm("/queue", "Subject, recipient or entry id", q, filters)}
        <div id="queue" data-live>
          ${tabs("Status", statuses)}
          <div class="card">${entries.length > 0 ? list : nothing}</div>
          ${pager(before > 0 && here({}), rows.length > PAGE_SIZE && here({ before: rows[PAGE_SIZE - 1]?.seq }))}
        </div>`;
      return c.html(page(session, { section: "queue" }, body));
    })
    .get("/:id", (c) => c.html(entryPage(session, c.req.param("id"))))
    .post(
      "/:id/retry",
      change(session, async (_fields, id) => {
        const entry = await session.retry(id);
        return { notice: `Retried. The entry is ${entry.status}.`, go: `/console/queue/${entry.id}` };
      }),
    )
    .post(
      "/:id/cancel",
      change(session, async (_fields, id) => ({ notice: `The entry is ${(await session.cancel(id)).status}.` })),
    );
}
