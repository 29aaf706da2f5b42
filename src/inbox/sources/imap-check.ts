// Tries the IMAP settings once, for a person who is setting them up.
import type { Config } from "../../config/config.js";
import { imapOf } from "../../config/imap.js";
import { messageOf } from "../../core/errors.js";

/** Connects and logs in. Gives what is wrong with its remedy, or undefined when nothing is or IMAP is not set. */
export async function checkImap(config: Config): Promise<string | undefined> {
  try {
    const account = imapOf(config);
    if (!account) return undefined;
    const { createImapConnector } = await import("./imap-connect.js");
    const client = await createImapConnector(config, account)(new AbortController().signal);
    await client.logout().catch(() => client.close());
    return undefined;
  } catch (error) {
    return config.secrets.redact(messageOf(error));
  }
}
