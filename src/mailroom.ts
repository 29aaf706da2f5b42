// The one place that wires the parts together.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { createRenderer, type Renderer } from "./compose/templates/renderer.js";
import type { Config } from "./config/config.js";
import { makeHome } from "./config/home.js";
import { MEGABYTE } from "./config/schema.js";
import { type Clock, systemClock } from "./core/clock.js";
import { createLog } from "./core/log.js";
import { packageRoot } from "./core/package.js";
import { createDispatcher } from "./delivery/dispatcher.js";
import { type Client, openSession } from "./delivery/session.js";
import type { Outbox } from "./outbox/outbox.js";
import { openStore } from "./store/store.js";

export type Runtime = Awaited<ReturnType<typeof openRuntime>>;

export function rendererFor({ home, settings }: Config): Renderer {
  return createRenderer({
    roots: [home.templates, join(packageRoot, "templates")],
    renderSeconds: settings.max_render_seconds,
    renderBytes: settings.max_render_mb * MEGABYTE,
    codePage: settings.file_encoding,
  });
}

/** `echo` gets each warning that is logged. */
export async function openRuntime(config: Config, options: { clock?: Clock; echo?: (line: string) => void } = {}) {
  await makeHome(config.home);
  const log = createLog(
    join(config.home.logs, "mailroom.log"),
    config.settings.log_level,
    config.secrets,
    options.echo,
  );
  for (const warning of config.warnings) log.warn({}, warning);
  const outbox: Outbox = {
    config,
    log,
    store: await openStore(config.home.data),
    renderer: rendererFor(config),
    clock: options.clock ?? systemClock,
    self: `${process.pid}-${randomBytes(6).toString("hex")}`,
  };
  const dispatcher = createDispatcher(outbox);
  let closing: Promise<void> | undefined;

  return {
    config,
    log,
    connect: (client: Client) => openSession(outbox, dispatcher, client),
    startDispatcher: dispatcher.start,
    /** Attempts under way finish first, unless `cutShort` fires. */
    close(cutShort: AbortSignal = new AbortController().signal): Promise<void> {
      closing ??= dispatcher.stop(cutShort).finally(() => Promise.all([outbox.renderer.close(), outbox.store.close()]));
      return closing;
    },
  };
}
