// What the steps of an IMAP sync work with.
import type { ImapFlow, SearchObject } from "imapflow";
import type { ImapAccount } from "../../config/imap.js";
import type { Inbox } from "../inbox.js";
import type { Lease } from "./lease.js";

export interface ImapLink {
  inbox: Inbox;
  account: ImapAccount;
  client: ImapFlow;
  lease: Lease;
}

/** In ascending order. imapflow answers a failed search with `false`, which must never pass for "no mail". */
export async function searchUids(client: ImapFlow, query: SearchObject): Promise<number[]> {
  const uids = await client.search(query, { uid: true });
  if (!Array.isArray(uids)) throw new Error("a search failed");
  return uids;
}
