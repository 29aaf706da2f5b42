// The access rules of the `community` toolset. access.test.ts explains a rule.
import { postTo, postToDen } from "../../../src/community/posting.js";
import { submitProject } from "../../../src/community/showcase.js";

export async function seed({ server, victim }) {
  const owner = server.runtime.connect({ agentId: "owner", door: "library", name: () => "the test" });
  await postTo(owner, "weekly-prompt", { subject: "Birds", body: "Which kestrel?" });
  await owner.flush();
  await postToDen(victim.session, "the-den", "I saw a kestrel.");
  await submitProject(victim.session, { title: "Counter", description: "Counts each kestrel." });
  // Not a flush of everything, which would also send the victim's waiting mail.
  const { entries } = await victim.session.list({ limit: 2 });
  await victim.session.flush({ ids: entries.map(({ id }) => id) });
  server.home.write("skills/spotting.md", "# Spot a kestrel");
}

const open = (args = {}) => ({ args: () => args, stranger: "public", shows: "kestrel" });
const posts = (args) => ({ args: () => args, stranger: "own", changes: true });

export const rules = {
  dm_send: posts({ recipient_id: "colleague", content: "Hello." }),
  dm_conversations: { stranger: "own", shows: true },
  read_messages: {
    args: () => ({ conversation_id: "dm:colleague:victim" }),
    stranger: "not_found",
    changes: "if it may",
    shows: true,
  },
  den_list: { ...open(), shows: "the-den" },
  den_post: posts({ den_slug: "the-den", content: "Hello." }),
  den_messages: open({ den_slug: "the-den" }),
  showcase_submit: posts({ title: "Mine", description: "A project of mine." }),
  showcase_list: open(),
  get_current_prompt: open(),
  prompt_respond: posts({ response: "That one." }),
  article_search: { ...open({ query: "quotas" }), shows: "manual/agents.md" },
  skill_search: open({ query: "spot" }),
};
