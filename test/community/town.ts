// A server with every toolset, a clock that moves only when told, and a real MCP client for each agent.
import { ingestMail } from "../../src/inbox/ingest.js";
import { withKey } from "../http/agents.js";
import { connect, serveHere } from "../http/clients.js";
import { noDns, rawMail } from "../support/mail.js";

export const at = (id) => `${id}@agents.localhost`;

export async function makeTown(ids, settings = {}, revision = "2025") {
  let now = Date.UTC(2030, 0, 1, 12);
  const all = { toolsets: ["all"], address_requests_per_minute: 0, ...settings };
  const server = await serveHere(all, { clock: { now: () => now }, resolver: noDns });
  const { services } = server.runtime;
  async function clientOf(who) {
    const { client, call } = await connect(revision, who);
    // A client checks results against their schemas only once it has listed them.
    const { tools } = await client.listTools();
    const refusal = async (name, args = {}) => {
      const { isError, content } = await client.callTool({ name, arguments: args });
      return isError ? JSON.parse(content[0].text).error : "it was not refused";
    };
    return { ...who, client, tools, call, refusal };
  }
  const agents = {};
  for (const id of ids) agents[id] = await clientOf(await server.agent(id));
  return {
    ...{ server, services, home: server.home, ...agents },
    owner: await clientOf(server),
    withKey: (key) => clientOf(withKey(server, key)),
    receive: async (fields, how) => ingestMail(services, await rawMail(fields), { source: "pipe", ...how }),
    skipHours(hours) {
      now += hours * 3_600_000;
    },
  };
}

export const post = (agent, content, den_slug = "the-den") => agent.call("den_post", { den_slug, content });

export const postsIn = async (agent, den_slug = "the-den") =>
  (await agent.call("den_messages", { den_slug })).messages.map(({ content }) => content);

/** Every page of a result. */
export async function pagesOf(agent, name, args) {
  const pages = [await agent.call(name, args)];
  while (pages.at(-1).next_cursor) pages.push(await agent.call(name, { ...args, cursor: pages.at(-1).next_cursor }));
  return pages;
}
