// The operator's changes to mailing lists.
import { parseMailboxes } from "../core/address.js";
import { MailroomError, quote } from "../core/errors.js";
import type { Severity } from "../core/mail.js";
import type { ListRow } from "../store/agents.js";
import { allLists, deleteList, deleteMember, findList, insertList, membersOf, setMember } from "../store/lists.js";
import type { Db } from "../store/schema.js";
import { isLocalDomain, localAddress, resolveLocal } from "./addresses.js";
import { claimName, type Roster } from "./roster.js";

export async function addList(
  roster: Roster,
  given: string,
  options: { description?: string; takesOutside?: boolean } = {},
) {
  const { description = "", takesOutside = false } = options;
  await roster.store.write(async (tx) =>
    insertList(tx, {
      id: await claimName(tx, given),
      description,
      takes_outside: Number(takesOutside),
      created_at: roster.clock.now(),
    }),
  );
  return describeList(roster, await requireList(roster.store.db, given));
}

export async function removeList({ store }: Roster, id: string): Promise<void> {
  await store.write(async (tx) => deleteList(tx, (await requireList(tx, id)).id));
}

/** A member is an agent's id or any address. Subscribing again changes the severity. */
export async function subscribe(roster: Roster, id: string, member: string, severity: Severity = "info") {
  const { store, config } = roster;
  await store.write(async (tx) => {
    let address = addressOf(roster, member);
    if (isLocalDomain(config, address)) {
      const local = await resolveLocal(tx, config, address);
      if (!local || "list" in local)
        throw new MailroomError("not_found", `${address} is not an agent. A list cannot be a member of a list.`);
      address = localAddress(config, local.agentId);
    }
    await setMember(tx, (await requireList(tx, id)).id, address, severity);
  });
  return describeList(roster, await requireList(store.db, id));
}

export async function unsubscribe(roster: Roster, id: string, member: string) {
  const list = await requireList(roster.store.db, id);
  if (!(await roster.store.write((tx) => deleteMember(tx, addressOf(roster, member), list.id)))) {
    throw new MailroomError("not_found", `${quote(member)} is not a member of ${list.id}.`);
  }
  return describeList(roster, list);
}

export async function describeLists(roster: Roster) {
  return Promise.all((await allLists(roster.store.db)).map((list) => describeList(roster, list)));
}

export type ListSummary = Awaited<ReturnType<typeof describeList>>;

async function describeList({ store, config }: Roster, { id, description, takes_outside }: ListRow) {
  return {
    id,
    address: localAddress(config, id),
    description,
    takes_outside: Boolean(takes_outside),
    members: await membersOf(store.db, id),
  };
}

function addressOf({ config }: Roster, member: string): string {
  const [mailbox, second] = parseMailboxes(
    member.includes("@") ? member : localAddress(config, member.trim()),
    "member",
  );
  if (!mailbox || second) throw new MailroomError("invalid_argument", "Give one member at a time.");
  return mailbox.address.toLowerCase();
}

async function requireList(db: Db, id: string): Promise<ListRow> {
  const list = await findList(db, id.trim().toLowerCase());
  if (list) return list;
  throw new MailroomError(
    "not_found",
    `There is no mailing list ${quote(id)}. "mailroom mailing-list list" shows them.`,
  );
}
