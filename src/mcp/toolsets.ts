// The groups of tools. Only those that the operator turns on are loaded.
import type { Settings } from "../config/schema.js";
import { MailroomError, quote } from "../core/errors.js";
import type { Runtime } from "../mailroom.js";
import type { Tool } from "./tool.js";
import { attachmentGet, emailGet, emailMark, emailSearch, emailWait, inboxList } from "./tools/inbox.js";
import { outboxCancel, outboxList, outboxRetry } from "./tools/queue.js";
import { accountGet, templateList, threadGet } from "./tools/reading.js";
import { emailEnqueue, emailFlush, emailForward, emailReply } from "./tools/sending.js";

export const TOOLSETS: Record<string, () => Promise<Tool[]>> = {
  mail: async () => [
    ...[emailEnqueue, emailReply, emailForward, emailFlush, outboxList, outboxCancel, outboxRetry, templateList],
    ...[threadGet, inboxList, emailSearch, emailWait, emailGet, attachmentGet, emailMark, accountGet],
  ],
  tasks: async () => (await import("./tools/tasks.js")).TASK_TOOLS,
  directory: async () => (await import("./tools/directory.js")).DIRECTORY_TOOLS,
  community: async () => (await import("./tools/community.js")).COMMUNITY_TOOLS,
  insights: async () => (await import("./tools/insights.js")).INSIGHT_TOOLS,
};

/** The others add to `mail`, on which they are built. */
export async function loadTools({ toolsets }: Pick<Settings, "toolsets">): Promise<Tool[]> {
  const wanted = toolsets.map((name) => name.toLowerCase());
  const unknown = wanted.find((name) => name !== "all" && !Object.hasOwn(TOOLSETS, name));
  if (unknown) {
    throw new MailroomError(
      "invalid_settings",
      `MAILROOM_TOOLSETS: ${quote(unknown)} is not one of ${Object.keys(TOOLSETS).join(", ")} and all.`,
    );
  }
  const chosen = Object.entries(TOOLSETS).filter(
    ([name]) => name === "mail" || wanted.includes(name) || wanted.includes("all"),
  );
  return (await Promise.all(chosen.map(([, load]) => load()))).flat();
}

/** For a server that starts. With `community`, the boards' addresses must take mail before any tool has posted. */
export async function openTools({ config: { settings }, services }: Runtime): Promise<Tool[]> {
  const tools = await loadTools(settings);
  if (!settings.read_only && tools.some(({ name }) => name === "den_post"))
    await (await import("../community/boards.js")).makeBoards(services);
  return tools;
}
