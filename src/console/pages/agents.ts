// Agents: their quota, reputation, guards and keys.
import { Hono } from "hono";
import * as roster from "../../agents/roster.js";
import { tiersOf } from "../../config/groups/agents.js";
import { MailroomError, quote } from "../../core/errors.js";
import type { Session } from "../../session/session.js";
import { change, type Form, OPERATOR, oneOf, pathTo } from "../desk.js";
import { page } from "../layout.js";
import { type Child, figure, html, relative } from "../markup.js";
import { badge, button, card, checkbox, empty, facts, field, form, hidden, note, select, table } from "../widgets.js";

type Agent = roster.AgentSummary;
type Guards = Pick<Agent, "read_only" | "allow_recipients" | "approval">;

const APPROVALS = {
  none: "Nothing more than the home holds",
  external: "All outside mail",
  unlisted: "What the allow-list lacks",
} as const;

export function agentPages(session: Session): Hono {
  const { services } = session;
  const changing = (notice: string, work: (fields: Form, id: string) => Promise<unknown>, go?: string) =>
    change(session, (fields, id) => work(fields, id).then(() => ({ notice, go })));
  const issuing = (issue: (fields: Form, id: string) => Promise<{ address: string; api_key: string }>) =>
    change(session, async (fields, id) => {
      const { address, api_key } = await issue(fields, id);
      return { notice: `A new key for ${address}`, secret: api_key };
    });

  return new Hono()
    .get("/", async (c) => c.html(rosterPage(session, await roster.describeAgents(services))))
    .get("/:id", async (c) => {
      const agent = (await roster.describeAgents(services)).find(({ agent_id }) => agent_id === c.req.param("id"));
      if (!agent) throw new MailroomError("not_found", `There is no agent ${quote(c.req.param("id"))}.`);
      return c.html(agentPage(session, agent));
    })
    .post(
      "/",
      issuing((fields) => roster.addAgent(services, fields.text("agent"), { tier: fields.text("tier") || undefined })),
    )
    .post(
      "/:id/keys",
      issuing((fields, id) => roster.addKey(services, id, { readOnly: fields.has("read_only") })),
    )
    .post(
      "/:id/rotate",
      issuing((fields, id) => roster.rotateKey(services, id, fields.text("key"))),
    )
    .post(
      "/:id/revoke",
      changing("The key is revoked.", (fields, id) => roster.revokeAgentKey(services, id, fields.text("key"))),
    )
    .post(
      "/:id/guards",
      changing("Saved.", (fields, id) => roster.updateAgent(services, id, guardsIn(fields))),
    )
    .post(
      "/:id/freeze",
      changing("Its sending is frozen.", (fields, id) =>
        roster.freezeAgent(services, id, fields.text("reason") || undefined),
      ),
    )
    .post(
      "/:id/unfreeze",
      changing("It may send again.", (_fields, id) => roster.unfreezeAgent(services, id)),
    )
    .post(
      "/:id/remove",
      changing("The agent is removed.", (_fields, id) => roster.removeAgent(services, id, OPERATOR), "/console/agents"),
    );
}

function guardsIn(fields: Form): roster.AgentOptions {
  const allow = fields.text("allow");
  return {
    tier: fields.text("tier"),
    readOnly: fields.has("read_only"),
    allow: allow === "*" ? null : allow.split(",").filter((item) => item.trim()),
    approval: oneOf(Object.keys(APPROVALS) as (keyof typeof APPROVALS)[], fields.text("approval")) ?? null,
  };
}

function stateOf({ frozen_reason, read_only }: Agent): Child {
  return frozen_reason ? badge("bad", "Frozen") : read_only ? badge("plain", "Read-only") : badge("good", "Active");
}

function usage(name: string, period: { used: number; limit: number } | undefined): Child {
  if (!period) return undefined;
  return html`<span class="gauge"><progress aria-label="${name}" value="${period.used}" max="${period.limit}"></progress>
    ${figure(period.used)} of ${figure(period.limit)}</span>`;
}

function rosterPage(session: Session, agents: Agent[]) {
  const list = table(
    [
      ["Agent", "main"],
      ["Tier", "name minor"],
      ["This hour", "minor"],
      ["Today", "address"],
      ["Reputation", "minor"],
      ["State", "state"],
    ],
    agents.map((agent) => [
      html`<a class="row" href="/console/agents/${agent.agent_id}">${agent.agent_id}</a> <small>${agent.address}</small>`,
      agent.tier,
      usage("This hour", agent.quota?.hourly),
      html`${usage("Today", agent.quota?.daily)}<span class="narrow-only"> today</span>`,
      agent.reputation?.toFixed(3),
      stateOf(agent),
    ]),
  );
  const nothing = empty("agents", "No agents yet", "Until you add one, every client acts as the owner.");
  const tiers = select("Tier", "tier", Object.keys(tiersOf(session.config.settings)), "active");
  const adding = [
    field("Id", "agent", { hint: "Such as support", required: true }),
    tiers,
    button("Add agent", "primary"),
  ];
  return page(
    session,
    { section: "agents", lead: "Each has its own address, mailbox, keys and quota." },
    html`<div class="stack">
      <div class="card">${form(session, "/agents", adding, { kind: "inline" })}</div>
      <div id="agents" class="card" data-live>${agents.length > 0 ? list : nothing}</div>
    </div>`,
  );
}

function guardsInWords({ read_only, allow_recipients, approval }: Guards): string {
  const allowed = allow_recipients && `to ${allow_recipients.join(", ") || "nobody"}`;
  return [read_only && "read-only", allowed, approval && `approval: ${approval}`].filter(Boolean).join("; ");
}

function agentPage(session: Session, agent: Agent) {
  const { settings } = session.config;
  const now = session.services.clock.now();
  const { agent_id: id, quota, frozen_reason } = agent;
  const to = (verb: string, body: Child, options?: Parameters<typeof form>[3]) =>
    form(session, `/agents/${id}/${verb}`, body, options);

  const standing = facts([
    ["State", stateOf(agent)],
    ["This hour", usage("This hour", quota?.hourly)],
    ["Today", usage("Today", quota?.daily)],
    [
      "Reputation",
      html`${agent.reputation?.toFixed(3)} <span class="muted">(frozen below ${settings.reputation_freeze})</span>`,
    ],
    ["Outside mail", quota?.external ? "Allowed by its tier" : "Not allowed by its tier"],
    ["Added", relative(agent.created_at, now)],
  ]);
  const freezing = frozen_reason
    ? to("unfreeze", button("Unfreeze", "primary"), { kind: "inline" })
    : to("freeze", [field("Reason, which the agent will read", "reason"), button("Freeze", "danger")], {
        kind: "inline",
      });
  const guards = [
    select("Tier", "tier", [...new Set([...Object.keys(tiersOf(settings)), agent.tier ?? "active"])], agent.tier),
    select("Hold for approval", "approval", [["", "As the home does"], ...Object.entries(APPROVALS)], agent.approval),
    field("Allowed recipients: addresses and @domains, or * for all", "allow", {
      value: agent.allow_recipients?.join(", ") ?? "*",
      hint: "Empty allows nobody",
    }),
    checkbox("Read-only", "read_only", agent.read_only),
    button("Save"),
  ];
  const keys = agent.keys.map(
    (key) => html`<li>
      <div>
        <code>${key.key_id}</code> ${key.main && badge("plain", "Main")}
        <p>Made ${relative(key.created_at, now)}${guardsInWords(key) && `; ${guardsInWords(key)}`}</p>
      </div>
      <div class="actions">
        ${to("rotate", [hidden("key", key.key_id), button("Rotate")], { confirm: "Replace this key? The old one stops at once." })}
        ${to("revoke", [hidden("key", key.key_id), button("Revoke", "danger")], { confirm: "Revoke this key? It stops at once." })}
      </div>
    </li>`,
  );
  const actions = [
    html`<a class="button" href="${pathTo("/queue", { agent: id })}">Its entries</a>`,
    to("remove", button("Remove agent", "danger"), {
      confirm: `Remove ${id}? Its keys stop, its waiting mail is cancelled, and its id cannot be used again.`,
    }),
  ];
  return page(
    session,
    { section: "agents", title: id, lead: agent.address, actions },
    html`<div class="stack">
      ${frozen_reason && note("bad", `Its sending is frozen: ${frozen_reason}`)}
      <div class="halves">
        ${card("Standing", [html`<div id="standing" data-live>${standing}</div>`, freezing])}
        ${card("Guards", to("guards", guards, { kind: "upright" }))}
      </div>
      ${card("Keys", [
        keys.length > 0
          ? html`<ul class="rows">${keys}</ul>`
          : html`<p class="inset muted">It has no key, so it cannot connect over HTTP.</p>`,
        to("keys", [button("Add key"), checkbox("Read-only key", "read_only")], { kind: "inline" }),
      ])}
    </div>`,
  );
}
