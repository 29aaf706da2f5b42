// A served home whose agents use the tools through real MCP clients, with an SMTP server and a clock to move.
import { ingestMail } from "../../src/inbox/ingest.js";
import { serveHere } from "../http/clients.js";
import { movableClock } from "../support/home.js";
import { noDns, rawMail } from "../support/mail.js";
import { overHttp } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { at } from "../support/team.js";

export const PERSON = "person@x.test";

export async function serveTeam(settings = {}) {
  const [smtp, clock] = [await startSmtp(), movableClock()];
  // Just past a UTC midnight, so that no test straddles the end of a quota's hour.
  clock.skip(86_400 - ((Date.now() / 1000) % 86_400) + 1);
  const all = { toolsets: ["tasks"], domain: "team.test", smtp_url: smtp.url, ...settings };
  const server = await serveHere(all, { clock, resolver: noDns });
  const { services } = server.runtime;
  const settle = () => server.runtime.catchUp(new AbortController().signal);
  return {
    ...{ server, services, smtp, clock, settle, settings: all },
    /** Lets time pass, and wakes the running watcher as any commit would. */
    async skip(seconds) {
      clock.skip(seconds);
      services.store.announce();
      await settle();
    },
    /** Mail from outside, which its provider has verified if `verified` is set. */
    async receive({ verified, headers, ...fields }) {
      const result = `mx.team.test; dmarc=pass header.from=${fields.from.split("@")[1]}`;
      const vouched = verified ? { "Authentication-Results": result } : {};
      const raw = await rawMail({ to: at("boss"), ...fields, headers: { ...vouched, ...headers } });
      return ingestMail(services, raw, { source: "pipe", trustedAuthservIds: ["mx.team.test"] });
    },
  };
}

export async function makeCrew(ids, settings = {}) {
  const team = await serveTeam(settings);
  for (const id of ids) team[id] = await toolsOf(await team.server.agent(id));
  return team;
}

export async function toolsOf(agent) {
  const { call, ...client } = await overHttp(agent);
  const task = async (task_id) => (await call("task_list", { task_id })).tasks[0];
  return {
    ...{ ...agent, ...client, call, task },
    delegate: (to, more = {}) => call("task_delegate", { to, description: "Count them.", ...more }),
    report: (task_id, kind, body = kind) => call("task_report", { task_id, kind, body }),
    send: (to, subject, more = {}) => call("email_enqueue", { to, subject, body: "Some text.", ...more }),
    states: async (task_id) => (await task(task_id)).assignees.map(({ state }) => state),
    subjects: async () => (await call("inbox_list")).messages.map(({ subject }) => subject).reverse(),
  };
}
