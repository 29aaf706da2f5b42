// Starts the sources of received mail that the settings name.
import { WEBHOOKS, webhookKeyOf } from "../../config/inbound.js";
import { MailroomError } from "../../core/errors.js";
import type { Inbox } from "../inbox.js";
import { healthOf, type SourceHealth } from "./health.js";
import { createImapSource } from "./imap.js";
import { imapAccountOf } from "./sent-copies.js";

export interface Sources {
  /** Keeps receiving until `stop`, and refuses bad settings. Only `serve` listens on a port. */
  start(options: { listen: boolean }): Promise<void>;
  /** One pass for `mailroom flush`. Gives warnings. */
  syncOnce(signal: AbortSignal): Promise<string[]>;
  /** For `account_get`: one line for each source that is set. */
  health(): Promise<SourceHealth[]>;
  stop(): Promise<void>;
}

export function createSources(inbox: Inbox): Sources {
  const { settings } = inbox.config;
  const found = imapAccountOf(inbox.config);
  const [refusal, account] = found instanceof MailroomError ? [found, undefined] : [undefined, found];
  const imap = account && createImapSource(inbox, account);
  let stopListening: (() => Promise<void>) | undefined;

  return {
    async start({ listen }) {
      if (refusal) throw refusal;
      if (listen) for (const webhook of WEBHOOKS) webhookKeyOf(settings, webhook);
      if (listen && settings.inbound_smtp_port !== undefined) {
        const { listenForSmtp } = await import("./smtp-listener.js");
        stopListening = await listenForSmtp(inbox, settings.inbound_smtp_port);
      }
      imap?.start();
    },
    async syncOnce(signal) {
      if (refusal) throw refusal;
      return imap?.syncOnce(signal) ?? [];
    },
    async health() {
      const refused: SourceHealth[] = refusal ? [{ source: "imap", status: "failing", detail: refusal.message }] : [];
      return [...refused, ...(await healthOf(inbox, account))];
    },
    async stop() {
      await Promise.all([imap?.stop(), stopListening?.()]);
    },
  };
}
