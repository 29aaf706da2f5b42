// The operator's commands for agents, mailing lists and suppressions.
import * as lists from "../agents/lists.js";
import * as roster from "../agents/roster.js";
import { listSuppressed, suppressAddress, unsuppressAddress } from "../outbox/suppressions.js";
import type { Services } from "../session/client.js";
import { type Flags, operator, withSession } from "./flags.js";
import { print, table } from "./output.js";

type Operands = [string, string];
export type RosterCommand = (flags: Flags, operands: string[]) => Promise<number>;

function command<Result>(
  access: "reads" | "writes",
  work: (services: Services, flags: Flags, operands: Operands) => Promise<Result>,
  forPerson: (result: Result) => string,
): RosterCommand {
  return (flags, operands) =>
    withSession(flags, async ({ services, caller }) => {
      if (access === "writes") await caller.identifyWriter();
      const result = await work(services, flags, operands as Operands);
      print(flags, result, () => forPerson(result));
      return 0;
    });
}

function optionsOf({ tier, readOnly, readWrite, allow, approval }: Flags): roster.AgentOptions {
  const patterns = allow?.split(",").filter((item) => item.trim());
  return { tier, readOnly: readWrite ? false : readOnly, allow: allow === "*" ? null : patterns, approval };
}

const newKey = ({ address, api_key, key_id }: { address: string; api_key: string; key_id: string }) =>
  `Address  ${address}\nKey      ${api_key}\nKey id   ${key_id}\n\nThe key is shown only now.`;

const agentTable = (agents: roster.AgentSummary[]) =>
  table([
    ["ADDRESS", "TIER", "HOUR", "DAY", "REPUTATION", "KEYS", "STATE"],
    ...agents.map(({ address, tier, quota, reputation, keys, frozen_reason, read_only }) => [
      address,
      tier ?? "",
      ...[quota?.hourly, quota?.daily].map((period) => `${period?.used}/${period?.limit}`),
      reputation?.toFixed(3) ?? "",
      keys.map(({ key_id }) => key_id).join(","),
      frozen_reason ? `frozen: ${frozen_reason}` : read_only ? "read-only" : "active",
    ]),
  ]);
const oneAgent = (agent: roster.AgentSummary) => agentTable([agent]);

const listLines = ({ address, description, takes_outside, members }: lists.ListSummary) =>
  [
    [address, description, takes_outside && "(takes outside mail)"].filter(Boolean).join("  "),
    ...members.map((member) => `  ${member.address}  from ${member.severity} up`),
  ].join("\n");

export const COMMANDS = {
  "agent add": command("writes", (services, flags, [id]) => roster.addAgent(services, id, optionsOf(flags)), newKey),
  "agent list": command(
    "reads",
    async (services) => ({ agents: await roster.describeAgents(services) }),
    ({ agents }) => (agents.length > 0 ? agentTable(agents) : "No agents."),
  ),
  "agent set": command(
    "writes",
    (services, flags, [id]) => roster.updateAgent(services, id, optionsOf(flags)),
    oneAgent,
  ),
  "agent freeze": command(
    "writes",
    (services, flags, [id]) => roster.freezeAgent(services, id, flags.reason),
    oneAgent,
  ),
  "agent unfreeze": command("writes", (services, _flags, [id]) => roster.unfreezeAgent(services, id), oneAgent),
  "agent add-key": command("writes", (services, flags, [id]) => roster.addKey(services, id, optionsOf(flags)), newKey),
  "agent rotate-key": command("writes", (services, flags, [id]) => roster.rotateKey(services, id, flags.key), newKey),
  "agent revoke-key": command(
    "writes",
    (services, _flags, [id, keyId]) => roster.revokeAgentKey(services, id, keyId),
    oneAgent,
  ),
  "agent remove": command(
    "writes",
    (services, _flags, [id]) => roster.removeAgent(services, id, operator()).then(() => ({ removed: id })),
    ({ removed }) => `${removed} is removed.`,
  ),

  "mailing-list add": command(
    "writes",
    (services, { description, outside }, [id]) => lists.addList(services, id, { description, takesOutside: outside }),
    listLines,
  ),
  "mailing-list list": command(
    "reads",
    async (services) => ({ lists: await lists.describeLists(services) }),
    (result) => result.lists.map(listLines).join("\n\n") || "No mailing lists.",
  ),
  "mailing-list subscribe": command(
    "writes",
    (services, flags, [id, member]) => lists.subscribe(services, id, member, flags.severity),
    listLines,
  ),
  "mailing-list unsubscribe": command(
    "writes",
    (services, _flags, [id, member]) => lists.unsubscribe(services, id, member),
    listLines,
  ),
  "mailing-list remove": command(
    "writes",
    (services, _flags, [id]) => lists.removeList(services, id).then(() => ({ removed: id })),
    ({ removed }) => `${removed} is removed.`,
  ),

  "suppression list": command(
    "reads",
    async (services) => ({ suppressions: await listSuppressed(services) }),
    ({ suppressions }) =>
      suppressions.length > 0
        ? table([
            ["ADDRESS", "SINCE", "REASON"],
            ...suppressions.map((one) => [one.address, one.created_at, one.reason]),
          ])
        : "No address is suppressed.",
  ),
  "suppression add": command(
    "writes",
    async (services, flags, [address]) => ({ suppressed: await suppressAddress(services, address, flags.reason) }),
    ({ suppressed }) => `No mail goes to ${suppressed} now.`,
  ),
  "suppression remove": command(
    "writes",
    async (services, _flags, [address]) => ({ removed: await unsuppressAddress(services, address) }),
    ({ removed }) => `Mail may go to ${removed} again.`,
  ),
};
