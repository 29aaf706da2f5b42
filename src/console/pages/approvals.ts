// Held mail, oldest first, and a person's decision on exactly the content that was shown.
import { Hono } from "hono";
import { MailroomError, toMailroomError } from "../../core/errors.js";
import { isOutside } from "../../core/mail.js";
import { isSecretHold } from "../../outbox/policy.js";
import type { Session } from "../../session/session.js";
import { findMessageBy, heldMails } from "../../store/console.js";
import { findEntry } from "../../store/entries.js";
import { auditTrailOf } from "../../store/events.js";
import { getMail, recipientsOf } from "../../store/mails.js";
import { contentOf } from "../content.js";
import { change, type Form, numberIn, OPERATOR, type Outcome, PAGE_SIZE, pathTo } from "../desk.js";
import { page } from "../layout.js";
import { mailView } from "../mail-view.js";
import { type Child, counted, firstOf, html, relative, subjectOr } from "../markup.js";
import { badge, empty, form, hidden, note, pager } from "../widgets.js";
import { inWords } from "./entry.js";

type Held = Awaited<ReturnType<typeof heldMails>>[number];

const KEYS = html`<span class="keys"><kbd>j</kbd> <kbd>k</kbd> move · <kbd>x</kbd> select · <kbd>a</kbd> approve ·
  <kbd>r</kbd> reject · <kbd>Enter</kbd> confirms</span>`;

export function approvalPages(session: Session): Hono {
  const { db } = session.services.store;
  return new Hono()
    .get("/", async (c) => {
      const [from, asked] = [numberIn(c.req.query("from")), numberIn(c.req.query("mail"))];
      const rows = await heldMails(db, from, PAGE_SIZE + 1);
      if (from && rows.length === 0) return c.redirect(pathTo("/approvals"));
      const shown = rows.slice(0, PAGE_SIZE);
      const open = shown.find(({ id }) => id >= asked) ?? shown.at(-1);
      if (!open) return c.html(page(session, { section: "approvals" }, nothingHeld(session)));

      const next = rows[PAGE_SIZE];
      const items = shown.map((mail) =>
        listItem(session, mail, pathTo("/approvals", { from, mail: mail.id }), mail === open),
      );
      const list = html`<div class="bulk">
          <label class="check"><input type="checkbox" id="select-all"><span id="selected">Select all</span></label>
          <span class="actions" id="bulk-actions" hidden>
            <button type="button" data-opens="reject-many">Reject…</button>
            <button class="primary" id="approve-many">Approve selected</button>
          </span>
        </div>
        <div id="held" class="scrolls" data-live="${pathTo("/approvals", { from, mail: open.id })}">
          <ul class="picks">${items}</ul>
          ${pager(from > 0 && pathTo("/approvals"), next !== undefined && pathTo("/approvals", { from: next.id }))}
        </div>`;
      const body = html`<div id="approvals" class="panes ${asked ? "opened" : "listed"}">
        <section class="card pane-list" aria-label="Held mail">
          ${form(session, "/approvals/approve", list, { kind: "many" })}
        </section>
        <article class="card pane-detail">${await detail(session, open, pathTo("/approvals", { from }))}</article>
        ${rejection(session, "reject-many", "Reject the selected mail")}
      </div>`;
      return c.html(page(session, { section: "approvals", actions: KEYS }, body));
    })
    .post(
      "/approve",
      change(session, (fields) =>
        decide(fields, "approved", async (id, contentHash) => {
          if (!fields.has("opened")) await refuseUnseenSecret(session, id);
          await session.approve(id, { person: OPERATOR, contentHash });
        }),
      ),
    )
    .post(
      "/reject",
      change(session, (fields) =>
        decide(fields, "rejected", (id, contentHash) =>
          session.reject(id, { person: OPERATOR, contentHash }, fields.text("reason") || undefined),
        ),
      ),
    );
}

/** One that cannot be decided does not stop the others. */
async function decide(
  fields: Form,
  done: string,
  act: (id: string, hash: string) => Promise<unknown>,
): Promise<Outcome> {
  const items = [...new Set(fields.all("item"))].map((item) => item.split(":"));
  if (items.length === 0 || items.length > PAGE_SIZE || items.some(([id, hash]) => !id || !hash)) {
    throw new MailroomError(
      "invalid_argument",
      `Select 1 to ${PAGE_SIZE} mails, each with the content that was shown.`,
    );
  }
  const results = await Promise.allSettled(items.map(([id = "", hash = ""]) => act(id, hash)));
  const faults = results.flatMap((result) => (result.status === "rejected" ? toMailroomError(result.reason) : []));
  const notice = `${counted(items.length - faults.length, "mail")} ${done}.`;
  if (faults.length === 0) return { notice };
  if (items.length === 1) throw faults[0];
  const causes = [...new Set(faults.map(({ message }) => message))].slice(0, 3).join(" ");
  return { notice: `${notice} ${faults.length} not: ${causes}`, problem: true };
}

async function refuseUnseenSecret({ services: { store } }: Session, id: string): Promise<void> {
  const mailId = (await findEntry(store.db, id))?.mail_id;
  if (mailId && isSecretHold((await getMail(store.db, mailId)).hold_reason)) {
    throw new MailroomError("invalid_state", "Mail that contains a secret must be opened, and approved by itself.");
  }
}

function listItem({ services, config }: Session, mail: Held, href: string, current: boolean): Child {
  const subject = subjectOr(config.secrets.redact(mail.subject));
  const to = firstOf(recipientsOf(mail).map(({ address }) => config.secrets.redact(address)));
  return html`<li>
    <label><input type="checkbox" name="item" value="${mail.entry_id}:${mail.content_hash}" aria-label="Select ${subject}"></label>
    <a href="${href}" aria-current="${String(current)}">
      <span class="split"><b>${subject}</b>${relative(mail.created_at, services.clock.now())}</span>
      <span class="split">
        <span>${mail.agent_id} → ${to}</span>
        ${isSecretHold(mail.hold_reason) && badge("bad", "Secret")}
        ${mail.digest_size > 1 && badge("plain", `Digest of ${mail.digest_size}`)}
      </span>
    </a>
  </li>`;
}

async function detail(session: Session, mail: Held, listPath: string): Promise<Child> {
  const { services, config } = session;
  const { db } = services.store;
  const now = services.clock.now();
  const message = await findMessageBy(db, "mail_id", mail.id);
  const content = await contentOf(services, message);
  if (!content) return note("warn", "This mail is being composed again. Look at it in a moment.");
  const asked = (await auditTrailOf(db, { id: mail.entry_id, mail_id: null }))[0]?.actor ?? mail.agent_id;
  const item = [hidden("item", `${mail.entry_id}:${content.hash}`), hidden("opened", "1")];
  const recipients = recipientsOf(mail).map((recipient) => {
    const marks = [recipient.hidden && "Bcc", !isOutside(recipient) && "on this home"].filter(Boolean).join(", ");
    return html`<span class="chip">${config.secrets.redact(recipient.address)} ${marks && html`<small>${marks}</small>`}</span> `;
  });
  const secret = isSecretHold(mail.hold_reason);
  const why = html`<b>${config.secrets.redact(inWords(mail.hold_reason ?? ""))}.</b>
    ${secret && "If you approve it, the secret leaves too, even where this page shows [secret]."}
    ${mail.onward === "capture" && "No transport was set, so it will be captured, not sent."}
    ${mail.send_at !== null && mail.send_at > now && html`Once approved, it goes ${relative(mail.send_at, now)}.`}
    The hold expires ${relative(mail.due_at ?? now, now)}.`;
  // The button starts disabled, so that a second click meant for the last mail cannot approve this one.
  const approve = html`${item}<button type="button" id="reject" data-opens="reject-one">Reject…</button>
    <button class="primary" id="approve" disabled data-arms>Approve</button>`;
  return html`<header>
      <a class="crumb phone" href="${listPath}">All held mail</a>
      <h2>${subjectOr(content.mail.subject)}</h2>
      ${form(session, "/approvals/approve", approve, { kind: "actions", confirm: secret ? "This mail contains a secret. Send it anyway?" : undefined })}
    </header>
    ${note(secret ? "bad" : "warn", why)}
    ${mailView(session, content, [
      ["Goes to", recipients],
      [
        "Asked by",
        html`${asked}, ${relative(mail.created_at, now)}${mail.digest_size > 1 && `; a digest of ${mail.digest_size} entries`} ·
          <a href="/console/queue/${mail.entry_id}">Timeline</a>
          ${message?.in_reply_to && html` · <a href="${pathTo(`/mail/${mail.thread_id}`, { open: message.seq })}">Thread</a>`}`,
      ],
    ])}
    ${rejection(session, "reject-one", "Reject this mail", item)}`;
}

function rejection(session: Session, id: string, title: string, items?: Child): Child {
  const fields = html`${items}<h2 id="${id}-title">${title}</h2>
    <label class="field">Reason, which the agent will read
      <input name="reason" maxlength="1000" autocomplete="off" placeholder="What should it do differently?">
    </label>
    <div class="actions"><button type="button" data-closes>Keep it held</button><button class="danger">Reject</button></div>`;
  return html`<dialog id="${id}" aria-labelledby="${id}-title">${form(session, "/approvals/reject", fields)}</dialog>`;
}

function nothingHeld({ config }: Session): Child {
  const advice =
    config.settings.approval === "none"
      ? html`Set <code>MAILROOM_APPROVAL=external</code>, and all outside mail waits here for you before it leaves.`
      : "Mail that needs your word appears here the moment an agent asks.";
  return html`<div id="none-held" class="card" data-live>${empty("approvals", "Nothing waits for approval", advice)}</div>`;
}
