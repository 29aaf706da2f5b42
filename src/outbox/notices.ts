// Tells the `notify_error` addresses of failures, in one mail for each address.

import { identify, type Rule } from "../agents/identity.js";
import { defaultSender } from "../config/config.js";
import { MailroomError, toMailroomError } from "../core/errors.js";
import { OWNER, type Route } from "../core/mail.js";
import { recordEvent } from "../store/events.js";
import { markTold, type NoticeSummary, nextNoticeGroup } from "../store/notices.js";
import type { Db, NoticeRow } from "../store/schema.js";
import { admitEntry } from "./admit.js";
import { toDraft } from "./draft.js";
import type { Outbox } from "./outbox.js";

const MOST_LISTED = 50;

/** Gives the ids of the notices. They ask for no notice themselves, so there is never a notice about a notice. */
export async function admitDueNotices(outbox: Outbox, route: Route, dueBy: number): Promise<string[]> {
  const ids: string[] = [];
  for (;;) {
    const group = await nextNoticeGroup(outbox.store.db, route, dueBy);
    if (!group[0]) return ids;
    const id = await admitNotice(outbox, group[0], group);
    if (id) ids.push(id);
  }
}

async function admitNotice(outbox: Outbox, first: NoticeRow, group: NoticeRow[]): Promise<string | undefined> {
  const { store, config, clock, log } = outbox;
  const toldAlready = new MailroomError("invalid_state", "Another process has sent this notice.");
  const tell = async (tx: Db, kind: string, detail: string) => {
    const act = { actor: "dispatcher", at: clock.now() };
    if (!(await markTold(tx, first, group, act.at))) throw toldAlready;
    for (const { entry_id } of group) await recordEvent(tx, { entry_id }, act, kind, detail);
  };
  try {
    const { subject, body } = wordNotice(group);
    const fields = { to: [first.address], subject: config.secrets.redact(subject), body: config.secrets.redact(body) };
    const { agentId, rules: current } = await identify(store.db, config, { agentId: first.agent_id });
    const rules: Rule[] = [...current, ...JSON.parse(first.rules)];
    const origin = {
      door: "notice" as const,
      agentId,
      rules,
      actor: "dispatcher",
      route: first.route,
      automated: true,
    };
    // A home that only ever sends for producers may have no address of its own.
    const lacksSender = agentId === OWNER && !defaultSender(config, first.route);
    const from = lacksSender
      ? group.map((row) => (JSON.parse(row.summary) as NoticeSummary).sender).find(Boolean)
      : undefined;
    const draft = toDraft({ ...fields, from }, config.settings, []);
    return (await admitEntry(outbox, draft, origin, [], (tx) => tell(tx, "notice", `queued for ${first.address}`))).id;
  } catch (error) {
    if (error === toldAlready) return undefined;
    const fault = toMailroomError(error);
    if (fault.retryable) throw fault;
    log.warn({ entry: first.entry_id }, `No notice can go to ${first.address}: ${fault.message}`);
    await store
      .write((tx) => tell(tx, "notice refused", fault.message))
      .catch((again) => again === toldAlready || Promise.reject(again));
    return undefined;
  }
}

const OUTCOMES: Record<string, string> = {
  failed: "was not sent",
  partial: "reached only some recipients",
  uncertain: "may or may not have been sent",
};

function wordNotice(group: NoticeRow[]): { subject: string; body: string } {
  const items = group.map((row) => ({ id: row.entry_id, ...(JSON.parse(row.summary) as NoticeSummary) }));
  const paragraphs = items
    .slice(0, MOST_LISTED)
    .map(({ id, subject, status, error, recipients = [] }) =>
      [
        `"${subject}" ${OUTCOMES[status]}.`,
        `  Entry:  ${id} (${status})`,
        `  Cause:  ${error}`,
        ...recipients.filter((one) => one.status !== "sent").map((one) => `  To:     ${one.address} (${one.status})`),
      ].join("\n"),
    );
  if (items.length > MOST_LISTED) paragraphs.push(`There are ${items.length - MOST_LISTED} more: see "mailroom list".`);
  paragraphs.push('"mailroom show ID" gives the details, and "mailroom retry ID" sends a mail again.');
  if (items.some(({ status }) => status === "uncertain")) {
    paragraphs.push("An uncertain mail may have arrived. Ask its recipient before you retry it.");
  }
  const [only] = items;
  const subject =
    only && items.length === 1
      ? `Mailroom: "${only.subject.slice(0, 100)}" ${OUTCOMES[only.status]}`
      : `Mailroom: ${items.length} entries failed or are uncertain`;
  return { subject, body: `${paragraphs.join("\n\n")}\n` };
}
