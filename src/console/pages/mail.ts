// All mail on this home, as threads and by search. Looking marks nothing read for any agent.
import { Hono } from "hono";
import { MailroomError } from "../../core/errors.js";
import { type MessageSummary, summaryOf } from "../../inbox/messages.js";
import { messagesInThread } from "../../inbox/threads.js";
import type { Session } from "../../session/session.js";
import { browseMessages, findMessageBy, MAIL_KINDS } from "../../store/console.js";
import { firstEntryOfMail } from "../../store/entries.js";
import type { SeenMessage } from "../../store/messages.js";
import { currentThreadId } from "../../store/threads.js";
import { contentOf } from "../content.js";
import { numberIn, oneOf, PAGE_SIZE, pathTo } from "../desk.js";
import { icon } from "../icons.js";
import { page } from "../layout.js";
import { mailView } from "../mail-view.js";
import { type Child, capitalised, counted, exact, firstOf, html, relative, subjectOr } from "../markup.js";
import { badge, empty, hidden, note, pager, searchForm, statusBadge, table, tabs } from "../widgets.js";

const KINDS = Object.keys(MAIL_KINDS) as (keyof typeof MAIL_KINDS)[];
const NEIGHBOURS = 25;

const linkTo = (row: SeenMessage) => `${pathTo(`/mail/${row.thread_id}`, { open: row.seq })}#open`;
const senderOf = (message: MessageSummary) => message.from_agent_id ?? (message.from_address || "(no sender)");

function stateOf({ status, untrusted }: MessageSummary): Child {
  return status ? statusBadge(status) : badge("plain", untrusted ? "Received" : "From Sent");
}

export function mailPages(session: Session): Hono {
  const { services } = session;
  const { store, clock } = services;
  const reading = { ...session.caller.reading, viewer: undefined };

  async function opened(row: SeenMessage): Promise<Child> {
    const message = summaryOf(reading, row);
    const content = await contentOf(services, await findMessageBy(store.db, "seq", row.seq));
    const entry = row.mail_id === null ? undefined : await firstEntryOfMail(store.db, row.mail_id);
    const marks = [
      message.untrusted &&
        (message.sender_verified ? badge("good", "Sender verified") : badge("warn", "Sender not verified")),
      message.automated && badge("plain", "Automated"),
      entry && html`<a href="/console/queue/${entry.id}">Timeline</a>`,
    ];
    return html`<header><h2>${subjectOr(message.subject)}</h2><div class="actions">${marks}${stateOf(message)}</div></header>
      ${message.status === "captured" && note("info", "Captured: nothing left this machine, since no transport was set.")}
      ${message.warnings.map((warning) => note("warn", warning))}
      ${content ? mailView(session, content, [["Date", exact(row.sent_at)]]) : empty("mail", "No content to show", "It is a digest that is not composed, or its content is no longer kept.")}`;
  }

  function folded(row: SeenMessage): Child {
    const message = summaryOf(reading, row);
    return html`<a class="card folded" href="${linkTo(row)}">
      <b>${senderOf(message)}</b><span>${message.snippet}</span>${stateOf(message)}${relative(row.sent_at, clock.now())}
    </a>`;
  }

  return new Hono()
    .get("/", async (c) => {
      const kind = oneOf(KINDS, c.req.query("kind"));
      const q = c.req.query("q")?.trim().slice(0, 500) ?? "";
      const before = numberIn(c.req.query("before"));
      const rows = await browseMessages(store.db, { query: q, kind, before }, PAGE_SIZE + 1);
      const here = (query: object) => pathTo("/mail", { kind, q, ...query });
      const kinds = [undefined, ...KINDS].map((one) => ({
        text: capitalised(one ?? (q ? "all" : "threads")),
        href: here({ kind: one }),
        current: one === kind,
      }));
      const list = table(
        [
          ["Subject", "main"],
          ["From", "address"],
          ["To", "address minor"],
          ["Status", "state"],
          ["Date", "end"],
        ],
        rows.slice(0, PAGE_SIZE).map((row) => {
          const message = summaryOf(reading, row);
          return [
            html`${row.thread_size > 1 && html`<span class="count" title="Messages in the thread">${row.thread_size}</span>`}
              ${message.attachments.length > 0 && html`<span role="img" aria-label="Has attachments">${icon("file")}</span>`}
              <a class="row" href="${linkTo(row)}">${subjectOr(message.subject)}</a> <small>${message.snippet}</small>`,
            senderOf(message),
            firstOf(message.to_addresses),
            stateOf(message),
            relative(message.created_at, clock.now()),
          ];
        }),
      );
      const nothing =
        kind || q || before
          ? empty(
              "mail",
              "No mail matches",
              html`Every word must occur. Try fewer, or <a href="/console/mail">see all mail</a>.`,
            )
          : empty(
              "mail",
              "Your first mail will appear here",
              "Ask an agent to send one. It shows at once, even with no mail account set up: it is then captured, and nothing leaves this machine.",
            );
      const body = html`${searchForm("/mail", 'Words, addresses or "a phrase"', q, hidden("kind", kind))}
        ${tabs("Kind of mail", kinds)}
        <div id="messages" data-live>
          <div class="card">${rows.length > 0 ? list : nothing}</div>
          ${pager(before > 0 && here({}), rows.length > PAGE_SIZE && here({ before: rows[PAGE_SIZE - 1]?.seq }))}
        </div>`;
      return c.html(page(session, { section: "mail" }, body));
    })
    .get("/:id", async (c) => {
      const rows = await messagesInThread(reading, await currentThreadId(store.db, c.req.param("id")));
      const open = rows.find(({ seq }) => seq === numberIn(c.req.query("open"))) ?? rows.at(-1);
      if (!open || !rows[0]) throw new MailroomError("not_found", "There is no such thread.");
      const place = rows.indexOf(open);
      const beyond = (row: SeenMessage | undefined, text: string) =>
        row && html`<a class="button" href="${linkTo(row)}">${text}</a>`;
      const live = pathTo(`/mail/${open.thread_id}`, { open: open.seq });
      const body = html`<div class="stack thread">
        ${beyond(rows[place - NEIGHBOURS - 1], "Earlier messages")}
        ${rows.slice(Math.max(0, place - NEIGHBOURS), place).map(folded)}
        <article id="open" class="card" data-live data-version="${open.state ?? "kept"}">${await opened(open)}</article>
        <div id="later" class="stack thread" data-live="${live}">
          ${rows.slice(place + 1, place + 1 + NEIGHBOURS).map(folded)}
          ${beyond(rows[place + NEIGHBOURS + 1], "Later messages")}
        </div>
      </div>`;
      const title = subjectOr(summaryOf(reading, rows[0]).subject);
      return c.html(
        page(session, { section: "mail", title, lead: rows.length > 1 && counted(rows.length, "message") }, body),
      );
    });
}
