// The typed library entry: Mailroom inside your own program.
import { identify } from "./agents/identity.js";
import { type AgentOptions, addAgent } from "./agents/roster.js";
import { type ConfigOptions, loadConfig } from "./config/config.js";
import { toMailroomError } from "./core/errors.js";
import { readInput } from "./core/input.js";
import { OWNER } from "./core/mail.js";
import { ingestMail } from "./inbox/ingest.js";
import { openRuntime, type Runtime, type RuntimeOptions } from "./mailroom.js";
import { type EntryFields, entryFields } from "./outbox/fields.js";
import { checkWritable } from "./outbox/policy.js";

export type { TemplateInfo } from "./compose/templates/renderer.js";
export type { SettingsInput as Settings } from "./config/schema.js";
export { type ErrorCode, MailroomError } from "./core/errors.js";
export type { Status } from "./core/mail.js";
export type { Message, MessageSummary } from "./inbox/messages.js";
export type { Thread } from "./inbox/threads.js";
export type { Entry } from "./outbox/entries.js";
export type { EntryDetails } from "./outbox/list.js";
export type { Preview } from "./outbox/preview.js";
export type { Account } from "./session/account.js";
export type { AgentOptions, EntryFields };

export interface MailroomOptions extends ConfigOptions, Pick<RuntimeOptions, "clock" | "resolver"> {}

export type Mailroom = Awaited<ReturnType<typeof openMailroom>>;
export type Mailbox = ReturnType<typeof mailboxOf>;

/** Opens a home as its owner, and starts sending and receiving. Every failure is a MailroomError. */
export async function openMailroom(options: MailroomOptions = {}) {
  const runtime = await guarded(async () => openRuntime(loadConfig(options), options))();
  const { services } = runtime;
  await guarded(runtime.start)().catch((error) => runtime.close().then(() => Promise.reject(error)));
  return {
    home: runtime.config.home.root,
    ...mailboxOf(runtime, OWNER),
    /** The same operations as one agent, with only that agent's rights. */
    as: (agentId: string) => mailboxOf(runtime, agentId),
    /** The key is in the result and nowhere else. */
    addAgent: guarded(async (id: string, agent?: AgentOptions) => {
      checkWritable(runtime.config);
      return addAgent(services, id, agent);
    }),
    /** Receives a raw message. */
    ingest: guarded(async (raw: Buffer | string, { agentId }: { agentId?: string } = {}) => {
      if (agentId) await identify(services.store.db, runtime.config, { agentId });
      return ingestMail(services, Buffer.from(raw), { source: "pipe", agentId });
    }),
    /** Attempts under way finish first. Mail that still waits goes when a process next runs on this home. */
    close: () => runtime.close(),
  };
}

function mailboxOf(runtime: Runtime, agentId: string) {
  const session = runtime.connect({ door: "library", agentId, name: () => "the library" });
  const read = (fields: EntryFields) =>
    readInput(entryFields, fields, { maxDepth: runtime.config.settings.max_json_depth });
  const known = <Args extends unknown[], Result>(operation: (...args: Args) => Promise<Result>) =>
    guarded((...args: Args) => session.caller.identify().then(() => operation(...args)));
  return {
    /** Resolves once the entry is on disk. */
    enqueue: known(async (fields: EntryFields) => session.enqueue(read(fields))),
    /** The composed mail and what policy would do. Nothing is stored. */
    preview: known(async (fields: EntryFields) => session.preview(read(fields))),
    /** The entry once it has an outcome, or as it stands when none can come within `seconds`. */
    waitFor: known((id: string, seconds: number) => session.waitFor(id, seconds)),
    flush: known(session.flush),
    list: known(session.list),
    show: known(session.show),
    cancel: known(session.cancel),
    retry: known(session.retry),
    reply: known(session.reply),
    forward: known(session.forward),
    inbox: known(session.inbox),
    search: known(session.search),
    wait: known(session.wait),
    message: known(session.message),
    attachment: known(async (messageId: string, index: number = 0) => {
      const { filename, contentType, content } = await session.attachmentBytes(messageId, index);
      return { filename, contentType, content };
    }),
    mark: known(session.mark),
    thread: known(session.thread),
    account: known(session.account),
    templates: known(async () => (await session.templates()).templates),
  };
}

function guarded<Args extends unknown[], Result>(operation: (...args: Args) => Promise<Result>) {
  return (...args: Args): Promise<Result> =>
    operation(...args).catch((error) => Promise.reject(toMailroomError(error)));
}
