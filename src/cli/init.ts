// The `init` command: connects an account, and then a client.
import { join, resolve } from "node:path";
import fs from "fs-extra";
import { expandTilde, type Home } from "../config/home.js";
import { variableOf } from "../config/schema.js";
import { badSetting } from "../config/sources.js";
import { MailroomError, messageOf } from "../core/errors.js";
import { checkConnections } from "../operator/doctor/connections.js";
import { type Finding, isFault } from "../operator/doctor/finding.js";
import { type Account, type Plan, planSettings, readSettingsFile, storeSettings } from "../operator/init/account.js";
import { CLIENTS, type ClientName, clientConfiguration, mergeIntoClient } from "../operator/init/clients.js";
import type { JsonFile } from "../operator/json-file.js";
import { refuseNewerLedger } from "../store/inspect.js";
import { MEMBERSHIP_FILE } from "../store/membership.js";
import { findingLines, homeFor } from "./care.js";
import type { InitFlags } from "./care-commands.js";
import { accountFromFlags, accountFromPerson } from "./init-account.js";
import { print, say } from "./output.js";
import { choose, confirm } from "./questions.js";

interface Tested extends Plan {
  checks: Finding[];
}

export async function init(flags: InitFlags): Promise<number> {
  const home = homeFor(flags);
  const choice = flags.provider ?? (flags.smtpUrl ? "smtp" : undefined);
  const guided = !choice && !flags.client;
  if (guided && !process.stdin.isTTY)
    throw badSetting('With no terminal to ask at, init needs --provider or --client. See "mailroom init --help".');
  if (!guided && (flags.merge || flags.clientFile) && !flags.client)
    throw badSetting("--merge and --client-file need --client.");
  if (!fs.existsSync(join(home.data, MEMBERSHIP_FILE))) await refuseNewerLedger(join(home.data, "ledger.db"));
  const file = await readSettingsFile(home);

  const plan = guided
    ? await guide(flags, home, file)
    : choice && (await tryAccount(flags, home, file, await accountFromFlags(flags, choice)));
  if (plan && !guided && plan.checks.some(isFault)) {
    print(
      flags,
      { stored: false, checks: plan.checks },
      () => `${findingLines(plan.checks)}\n\nNothing was stored. Add --no-test to store it all the same.`,
    );
    return 1;
  }
  if (plan) await storeSettings(home, file, plan);
  const stored = plan ? storedLines(plan) : [];
  if (!flags.json && plan)
    say([...(guided || plan.checks.length === 0 ? [] : [findingLines(plan.checks)]), ...stored].join("\n"));

  const client = await connectClient(flags, home, guided);
  const result = {
    stored: Boolean(plan),
    settings_file: home.settingsFile,
    checks: plan?.checks ?? [],
    notes: stored,
    client,
  };
  print(flags, result, () => `\n${clientLines(client)}`);
  return client.error ? 1 : 0;
}

async function tryAccount(flags: InitFlags, home: Home, file: JsonFile, account: Account): Promise<Tested> {
  const plan = planSettings(home, file, account);
  const checks = flags.test ? await checkConnections(plan.config) : [];
  return { ...plan, checks: checks.filter(({ status }) => status !== "skipped") };
}

async function guide(flags: InitFlags, home: Home, file: JsonFile): Promise<Tested> {
  let account: Account | undefined;
  for (;;) {
    account = await accountFromPerson(flags, account);
    if (flags.test && account.choice !== "capture") say("\nTrying the login. No mail is sent.", process.stderr);
    const plan = await tryAccount(flags, home, file, account).catch((error) => say(messageOf(error), process.stderr));
    if (plan && plan.checks.length > 0) say(findingLines(plan.checks), process.stderr);
    if (plan && !plan.checks.some(isFault)) return plan;
    const ways = { again: "answer again", quit: "store nothing" };
    const next = await choose<string>("What now", plan ? { ...ways, store: "store it all the same" } : ways, "again");
    if (next === "store" && plan) return plan;
    if (next === "quit") throw new MailroomError("invalid_state", "Nothing was stored.");
  }
}

function storedLines({ config: { home, relay, settings }, notes }: Plan): string[] {
  const overriding = Object.entries(settings)
    .filter(([key]) => /^(from$|transport$|smtp_(url|provider|user|password)$|resend_|imap_url$)/.test(key))
    .filter(([key, value]) => process.env[variableOf(key)] && process.env[variableOf(key)] !== value);
  const route = relay
    ? `Mail is sent through ${relay.label}.`
    : "Mail is captured to files, and nothing leaves this machine.";
  return [
    `Stored in ${home.settingsFile}, which only you can read. ${route}`,
    ...notes,
    ...overriding.map(([key]) => `${variableOf(key)} is set in this shell, and beats the file. Unset it.`),
  ];
}

async function connectClient(flags: InitFlags, home: Home, guided: boolean) {
  const labels = Object.fromEntries(Object.entries(CLIENTS).map(([name, { label }]) => [name, label])) as Record<
    ClientName,
    string
  >;
  const name = flags.client ?? (guided ? await choose("Your MCP client", labels, "claude-desktop") : "claude-desktop");
  const file = flags.clientFile ? resolve(expandTilde(flags.clientFile)) : CLIENTS[name].file();
  const about = { name, file, configuration: clientConfiguration(name, home), merged: false, copy: "", error: "" };
  if (!(flags.merge || (guided && (await confirm(`Add Mailroom to ${file}?`))))) return about;
  try {
    return { ...about, merged: true, copy: (await mergeIntoClient(name, home, file)) ?? "" };
  } catch (error) {
    return { ...about, error: messageOf(error) };
  }
}

function clientLines({
  name,
  file,
  configuration,
  merged,
  copy,
  error,
}: Awaited<ReturnType<typeof connectClient>>): string {
  const { label } = CLIENTS[name];
  if (merged) return `Mailroom is in ${file}. Restart ${label}.${copy && `\nThe file as it was is ${copy}.`}`;
  const how = error
    ? `${error}\nAdd this by hand:`
    : `For ${label}, add this to ${file}, or run "mailroom init --client ${name} --merge":`;
  return `${how}\n${JSON.stringify(configuration, null, 2)}`;
}
