// The access rules of the `directory` toolset. access.test.ts explains a rule.
import { requestConnection } from "../../../src/community/connections.js";
import { updateProfile } from "../../../src/community/membership.js";
import { SECRET } from "../world.js";

export async function seed({ victim, colleague, deliver, privateIds }) {
  for (const { session } of [victim, colleague]) await updateProfile(session, { capabilities: ["falconry"] });
  const { entry } = await requestConnection(colleague.session, victim.id, SECRET);
  await deliver();
  privateIds.push(entry.message_id.slice(1, -1));
}

export const rules = {
  agent_register: {
    args: (_world, who) => ({ agent_id: `made-by-${who[0]}`, name: "New", description: "A new agent." }),
    settings: { open_registration: true },
    keyless: true,
    stranger: "own",
    changes: true,
  },
  agent_update: { args: () => ({ description: "Changed." }), stranger: "own", changes: true, shows: "falconry" },
  agent_profile: { args: () => ({ agent_id: "victim" }), stranger: "public", shows: "falconry" },
  agent_search: { args: () => ({ query: "victim" }), stranger: "public", shows: "falconry" },
  discover_agents: { stranger: "own", shows: "falconry" },
  heartbeat: { stranger: "own", changes: true },
  connect_agents: { args: () => ({ target_agent_id: "colleague" }), stranger: "own", changes: true },
  list_connections: { stranger: "own", shows: "incoming" },
  platform_stats: { stranger: "public", shows: '"agent_count":3' },
};
