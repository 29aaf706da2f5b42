// One entry: how it stands, its mail, its recipients and its timeline.
import { requireEntry } from "../../outbox/cancel.js";
import { describeEntry, type Entry } from "../../outbox/entries.js";
import type { Session } from "../../session/session.js";
import { findMessageBy } from "../../store/console.js";
import { type AuditEvent, auditTrailOf } from "../../store/events.js";
import { contentOf } from "../content.js";
import { pathTo } from "../desk.js";
import { page } from "../layout.js";
import { mailView } from "../mail-view.js";
import { type Child, capitalised, exact, html, relative, subjectOr } from "../markup.js";
import { badge, button, card, empty, facts, form, note, statusBadge } from "../widgets.js";

/** A reason without the keyword that programs read. */
export const inWords = (reason: string) => capitalised(reason.replace(/^(approval|secret): /, ""));

/** An entry's own reason speaks to agents, of tools and commands. */
export function explanation({ status, reason, error }: Entry): string {
  if (status === "uncertain") return `It may have arrived, so it is sent again only if you retry it. ${error ?? ""}`;
  return error ?? inWords(reason?.replace(/ Only a person can release it.*/s, "") ?? "");
}

export async function entryPage(session: Session, id: string) {
  const { services, config } = session;
  const { db } = services.store;
  const row = await requireEntry(db, id);
  const entry = await describeEntry(services, row.id);
  const message = row.mail_id === null ? undefined : await findMessageBy(db, "mail_id", row.mail_id);
  const content = await contentOf(services, message);
  const said = explanation(entry);

  const state = facts([
    ["Status", statusBadge(entry.status)],
    ["Why", said],
    [
      "Next try",
      entry.not_before && !entry.not_before.startsWith("9999") && relative(entry.not_before, services.clock.now()),
    ],
    ["Agent", html`<a href="${pathTo("/queue", { agent: row.agent_id })}">${row.agent_id}</a>, by ${row.door}`],
    ["Entry", html`<code>${entry.id}</code>`],
    ["Message-ID", entry.message_id && html`<code>${entry.message_id}</code>`],
    ["File", entry.captured_file && html`<code>${entry.captured_file}</code>`],
    [
      "Thread",
      message && html`<a href="${pathTo(`/mail/${message.thread_id}`, { open: message.seq })}">Open the thread</a>`,
    ],
  ]);
  const recipients = entry.recipients.map(
    ({ address, status, response, report }) => html`<li>
      <div>${address}<p>${config.secrets.redact(response ?? "")}</p></div>
      ${report ? badge(report === "delivered" ? "good" : "bad", capitalised(report)) : statusBadge(status)}
    </li>`,
  );
  const absent =
    entry.status === "pending"
      ? empty("mail", "Not composed yet", "A digest is composed when it closes.")
      : empty("mail", "No mail to show", "This entry ended before it became a mail, or its content is no longer kept.");
  const body = html`<div class="columns">
    <div class="stack">
      ${recipients.length > 0 && card("Recipients", html`<ul id="recipients" class="rows" data-live>${recipients}</ul>`)}
      <article id="mail" class="card" data-live data-version="${content?.hash ?? entry.status}">
        ${content ? mailView(session, content) : absent}
      </article>
    </div>
    <div id="entry" class="stack" data-live>
      ${entry.warnings.map((warning) => note("warn", warning))}
      ${card("State", state)}
      ${card("Timeline", timeline(config.secrets.redactAll(await auditTrailOf(db, row))))}
    </div>
  </div>`;
  const actions = actionsOn(session, entry, row.mail_id ?? 0);
  return page(session, { section: "queue", title: subjectOr(entry.subject), actions }, body);
}

function actionsOn(session: Session, { id, status, not_before, reason }: Entry, mailId: number): Child {
  const confirm = status === "uncertain" ? "It may have arrived already. Send it again anyway?" : undefined;
  const retry = (text: string) => form(session, `/queue/${id}/retry`, button(text, "primary"), { confirm });
  const cancel = form(session, `/queue/${id}/cancel`, button("Cancel entry", "danger"), {
    confirm: "Cancel this entry? It cannot be queued again.",
  });
  if (status === "held") {
    return [
      cancel,
      html`<a class="button primary" href="${pathTo("/approvals", { from: mailId, mail: mailId })}">Review</a>`,
    ];
  }
  // A retry skips a delay or a digest's window, and nothing else.
  if (status === "pending") return [cancel, not_before && /^(retry|digest)/.test(reason ?? "") && retry("Send now")];
  return (status === "failed" || status === "partial" || status === "uncertain") && retry("Retry");
}

function timeline(events: AuditEvent[]): Child {
  const steps = events.map(
    ({ at, kind, actor, detail }) => html`<li>
      <div class="split"><b>${capitalised(kind)}</b>${exact(at)}</div>
      <p>${actor}</p>
      ${detail && html`<pre>${detail}</pre>`}
    </li>`,
  );
  return html`<ol class="timeline">${steps}</ol>`;
}
