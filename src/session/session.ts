// One client's dealings with a home. MCP, REST, the commands and the library are thin adapters over these operations.
import { describeAccount } from "./account.js";
import { type Client, callerOf, type Services } from "./client.js";
import { mailboxOperations } from "./mailbox.js";
import { sendingOperations } from "./sending.js";

export type Session = ReturnType<typeof openSession>;

export function openSession(services: Services, client: Client) {
  const caller = callerOf(services, client);
  const sending = sendingOperations(services, caller);
  return {
    config: services.config,
    /** For features that are built on mail. They must keep to what `caller` may see and do. */
    services,
    caller,
    ...sending,
    ...mailboxOperations(services, caller, sending.enqueue),
    account: async () => describeAccount(services, await caller.identify(), caller.scope),
  };
}
