// The typed library entry: Mailroom inside your own program.
import { type ConfigOptions, loadConfig } from "./config/config.js";
import type { Clock } from "./core/clock.js";
import { toMailroomError } from "./core/errors.js";
import { readInput } from "./core/input.js";
import type { FlushOptions } from "./delivery/session.js";
import type { ThreadQuery } from "./inbox/threads.js";
import { openRuntime } from "./mailroom.js";
import { type EntryFields, entryFields } from "./outbox/fields.js";
import type { ListQuery } from "./outbox/list.js";

export type { TemplateInfo } from "./compose/templates/renderer.js";
export type { SettingsInput as Settings } from "./config/schema.js";
export { type ErrorCode, MailroomError } from "./core/errors.js";
export type { Status } from "./core/mail.js";
export type { Account } from "./delivery/account.js";
export type { Message, Thread } from "./inbox/threads.js";
export type { Entry } from "./outbox/entries.js";
export type { EntryDetails } from "./outbox/list.js";
export type { Preview } from "./outbox/preview.js";
export type { EntryFields, FlushOptions, ListQuery, ThreadQuery };

export interface MailroomOptions extends ConfigOptions {
  /** For tests of schedules and backoff. */
  clock?: Clock;
}

export type Mailroom = Awaited<ReturnType<typeof openMailroom>>;

/** Opens a home and starts its dispatcher. Every failure is a MailroomError. */
export async function openMailroom(options: MailroomOptions = {}) {
  const runtime = await guarded(async () => openRuntime(loadConfig(options), { clock: options.clock }))();
  const session = runtime.connect({ door: "library", name: () => "the library" });
  const read = (fields: EntryFields) =>
    readInput(entryFields, fields, { maxDepth: runtime.config.settings.max_json_depth });
  runtime.startDispatcher();
  return {
    home: runtime.config.home.root,
    /** Resolves once the entry is on disk. */
    enqueue: guarded(async (fields: EntryFields) => session.enqueue(read(fields))),
    /** The composed mail and what policy would do. Nothing is stored. */
    preview: guarded(async (fields: EntryFields) => session.preview(read(fields))),
    /** The entry once it has an outcome, or as it stands when none can come within `seconds`. */
    waitFor: guarded((id: string, seconds: number) => session.waitFor(id, seconds)),
    flush: guarded(session.flush),
    list: guarded(session.list),
    show: guarded(session.show),
    cancel: guarded(session.cancel),
    retry: guarded(session.retry),
    thread: guarded(session.thread),
    account: guarded(session.account),
    templates: guarded(async () => (await session.templates()).templates),
    /** Attempts under way finish first. Mail that still waits goes when a process next runs on this home. */
    close: () => runtime.close(),
  };
}

function guarded<Args extends unknown[], Result>(operation: (...args: Args) => Promise<Result>) {
  return (...args: Args): Promise<Result> =>
    operation(...args).catch((error) => Promise.reject(toMailroomError(error)));
}
