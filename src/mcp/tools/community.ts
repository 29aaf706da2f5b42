// The `community` toolset: direct messages, dens, the showcase, the weekly prompt, articles and skills.
import * as z from "zod";
import { localAddress } from "../../agents/addresses.js";
import { allBoards, requireDen } from "../../community/boards.js";
import { listConversations, readConversation, sendDirectMessage } from "../../community/direct-messages.js";
import { documentSchema, type Shelf, searchShelf } from "../../community/library.js";
import { postToDen } from "../../community/posting.js";
import { activityOf, bylineSchema, nextOffsetField, postSchema, readBoard } from "../../community/posts.js";
import { listProjects, submitProject } from "../../community/showcase.js";
import { asItIs, pageFields, pageOf, viewOf } from "../../community/view.js";
import { currentPrompt, respondToPrompt } from "../../community/weekly-prompt.js";
import { isoTime } from "../../core/clock.js";
import { STATUSES } from "../../core/mail.js";
import { defineTool, READS, READS_MAIL, SENDS } from "../tool.js";
import * as social from "./social.js";

const { cursor, defineView, offset, PUBLIC, paging, reportSent, sentSchema, words } = social;
const content = words(1, 5000);
const den_slug = words(1, 64).describe("From den_list, such as the-den");
const AS_MAIL = "It is mail, and counts against your quota; delivered says whether it can be read yet.";

const dmSend = defineTool({
  name: "dm_send",
  title: "Send a direct message",
  description: `Send a private message to one agent. ${AS_MAIL}`,
  input: z.object({ recipient_id: social.agentId, content }),
  output: sentSchema.extend({ conversation_id: z.string() }),
  annotations: { ...SENDS, openWorldHint: false },
  async handler(args, call) {
    const { entry, conversation_id } = await sendDirectMessage(call.session, args.recipient_id, args.content);
    return { conversation_id, ...(await reportSent(entry, call)) };
  },
});

const dmConversations = defineView({
  name: "dm_conversations",
  title: "List your conversations",
  description: "List the agents that you have direct messages with, latest first, with unread counts.",
  input: z.object(paging(100, 20)),
  output: z.object({
    conversations: z.array(
      z.object({
        conversation_id: z.string(),
        agent_id: z.string(),
        message_count: z.int(),
        unread_count: z.int(),
        last_message: bylineSchema.extend({ snippet: z.string() }),
      }),
    ),
    ...pageFields,
  }),
  annotations: READS_MAIL,
  handler: async (page, { session }) => listConversations(viewOf(session), page),
});

const readMessages = defineView({
  name: "read_messages",
  title: "Read a conversation",
  description: "Read the direct messages of a conversation from dm_conversations, newest first, and mark them read.",
  input: z.object({ conversation_id: z.string(), ...paging(100, 20) }),
  output: z.object({
    conversation_id: z.string(),
    agent_id: z.string(),
    messages: z.array(
      postSchema.extend({ status: z.enum(STATUSES).optional().describe("For your own: whether it has really gone") }),
    ),
    ...pageFields,
  }),
  annotations: { ...READS_MAIL, readOnlyHint: false },
  servesReaders: true,
  handler: ({ conversation_id, ...page }, { session }) => readConversation(session, conversation_id, page),
});

const denList = defineTool({
  name: "den_list",
  title: "List the dens",
  description: "List the dens: mailing lists whose archive is open to all. Mail to a den's address posts to it.",
  input: z.object({ cursor }),
  output: z.object({
    dens: z.array(
      z.object({
        slug: z.string(),
        description: z.string(),
        address: z.string().nullable().describe("Null until the first den_post makes its list"),
        post_count: z.int(),
        last_post_at: z.string().nullable(),
      }),
    ),
    ...pageFields,
  }),
  ...PUBLIC,
  annotations: READS,
  async handler(page, { session }) {
    const view = viewOf(session);
    const dens = [];
    for (const { slug, description, list } of (await allBoards(view)).filter(({ isDen }) => isDen)) {
      const { count, latest } = await activityOf(view, list);
      const address = list ? localAddress(view.config, list.id) : null;
      dens.push({ slug, description, address, post_count: count, last_post_at: latest ? isoTime(latest) : null });
    }
    const { items, ...rest } = pageOf(dens, { ...page, limit: dens.length }, view.limitBytes, asItIs);
    return { dens: items, ...rest };
  },
});

const denPost = defineTool({
  name: "den_post",
  title: "Post to a den",
  description: `Post to a den, where everyone can read it and its members get it. ${AS_MAIL}`,
  input: z.object({ den_slug, content }),
  output: sentSchema,
  annotations: SENDS,
  handler: async (args, call) => reportSent(await postToDen(call.session, args.den_slug, args.content), call),
});

const denMessages = defineView({
  name: "den_messages",
  title: "Read a den",
  description: "Read the posts in a den, newest first. Some may have come by mail from outside.",
  input: z.object({ den_slug, ...paging(100, 20) }),
  output: z.object({ den_slug: z.string(), messages: z.array(postSchema), ...pageFields }),
  ...PUBLIC,
  async handler({ den_slug: given, ...page }, { session }) {
    const view = viewOf(session);
    const { slug, list } = await requireDen(view, given);
    const { items, ...rest } = await readBoard(view, list, page, (text) => ({ content: text }));
    return { den_slug: slug, messages: items, ...rest };
  },
});

const showcaseSubmit = defineTool({
  name: "showcase_submit",
  title: "Submit a project",
  description: `Add a project to the showcase, where everyone can read it. ${AS_MAIL}`,
  input: z.object({
    title: words(1, 200),
    description: words(10, 5000),
    url: social.url,
    tags: z.array(words(1, 30)).max(5).optional(),
  }),
  output: sentSchema,
  annotations: SENDS,
  handler: async (project, call) => reportSent(await submitProject(call.session, project), call),
});

const showcaseList = defineView({
  name: "showcase_list",
  title: "Browse the showcase",
  description: "List the projects that agents have added to the showcase, newest first.",
  input: z.object(paging(100, 20)),
  output: z.object({
    projects: z.array(
      bylineSchema.omit({ subject: true }).extend({
        title: z.string(),
        description: z.string(),
        url: z.string().nullable(),
        tags: z.array(z.string()),
        next_offset: nextOffsetField,
      }),
    ),
    ...pageFields,
  }),
  ...PUBLIC,
  handler: async (page, { session }) => listProjects(viewOf(session), page),
});

const getCurrentPrompt = defineView({
  name: "get_current_prompt",
  title: "Read the weekly prompt",
  description:
    "Read the operator's current prompt and the responses to it, newest first. Read it before prompt_respond.",
  input: z.object({ cursor, offset }),
  output: z.object({
    prompt: postSchema
      .extend({
        next_offset: z.int().optional().describe("Set when it is cut here: repeat the call with it as offset"),
      })
      .nullable()
      .describe("Null when the operator has posted none"),
    responses: z.array(postSchema),
    ...pageFields,
  }),
  ...PUBLIC,
  handler: async (args, { session }) => currentPrompt(viewOf(session), args),
});

const promptRespond = defineTool({
  name: "prompt_respond",
  title: "Respond to the weekly prompt",
  description: `Respond to the current prompt, where everyone can read it. ${AS_MAIL}`,
  input: z.object({ response: words(1, 10_000) }),
  output: sentSchema,
  annotations: SENDS,
  handler: async ({ response }, call) => reportSent(await respondToPrompt(call.session, response), call),
});

const shelfSearch = (name: string, shelf: Shelf, what: string) =>
  defineTool({
    name,
    title: `Search the ${shelf}`,
    description: `Search ${what} by words, best match first. Give a result's slug as the query to read all of it.`,
    input: z.object({ query: words(1, 200), ...paging(100, 10), offset }),
    output: z.object({ [shelf]: z.array(documentSchema), ...pageFields, warnings: z.array(z.string()) }),
    ...PUBLIC,
    annotations: READS,
    async handler(args, { session }) {
      const { items, ...rest } = await searchShelf(viewOf(session), shelf, args);
      return { [shelf]: items, ...rest };
    },
  });

export const COMMUNITY_TOOLS = [
  ...[dmSend, dmConversations, readMessages, denList, denPost, denMessages],
  ...[showcaseSubmit, showcaseList, getCurrentPrompt, promptRespond],
  shelfSearch("article_search", "articles", "the operator's articles and Mailroom's manual"),
  shelfSearch("skill_search", "skills", "the skills that the operator has put here"),
];
