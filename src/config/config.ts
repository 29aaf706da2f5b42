// Everything that one process knows about its home before it touches the ledger.

import fs from "fs-extra";
import { normalPattern, parseMailboxes } from "../core/address.js";
import { isKnownEncoding } from "../core/encoding.js";
import { messageOf, quote } from "../core/errors.js";
import type { JsonObject } from "../core/json.js";
import type { Mailbox, Route } from "../core/mail.js";
import { Secrets } from "../core/secrets.js";
import { type Database, databaseOf } from "./database.js";
import { tiersOf } from "./groups/agents.js";
import { defaultHome, type Home, homeAt } from "./home.js";
import { type Relay, relayOf } from "./relay.js";
import { SECRET_SETTINGS, type Settings, type SettingsInput, variableOf } from "./schema.js";
import {
  badSetting,
  mergeSettings,
  settingsFromFile,
  settingsFromObject,
  settingsFromOsaVariables,
  settingsFromVariables,
} from "./sources.js";

export interface ConfigOptions {
  /** By default MAILROOM_HOME, or else the user's data folder. */
  home?: string;
  /** These beat variables and mailroom.json. */
  settings?: SettingsInput;
  /** By default `process.env`. */
  env?: NodeJS.ProcessEnv;
  /** Also read OSA-Mailer's SERVER, PORT, AUTH, USERNAME and PASSWORD. */
  osaEnv?: boolean;
  /** Stands in for the content of mailroom.json, to try settings that are not stored. */
  file?: JsonObject;
}

export interface Config {
  home: Home;
  settings: Settings;
  /** Unset when the ledger is SQLite in the home. */
  database?: Database;
  /** Unset when mail is captured. */
  relay?: Relay;
  /** The route of mail that this process admits. */
  route: Route;
  /** The routes whose mail this process can deliver. */
  routes: Route[];
  /** Unset when only the local default is known, which a real transport never uses. */
  owner?: Mailbox;
  secrets: Secrets;
  warnings: string[];
}

export function loadConfig(options: ConfigOptions = {}): Config {
  const env = options.env ?? process.env;
  const home = homeAt(options.home || env.MAILROOM_HOME?.trim() || defaultHome(env));
  const warnings: string[] = [];
  const variables = settingsFromVariables(env, warnings);
  const codePage = variables.file_encoding && checkedEncoding(variables.file_encoding);
  const settings = mergeSettings(
    options.file ? settingsFromObject(options.file) : settingsFromFile(home.settingsFile, codePage, warnings),
    options.osaEnv ? settingsFromOsaVariables(env) : {},
    variables,
    settingsFromObject(options.settings ?? {}),
  );
  settings.allow_recipients = patternsOf(settings, "allow_recipients");
  settings.allow_from = patternsOf(settings, "allow_from");
  settings.allow_senders = patternsOf(settings, "allow_senders");
  settings.domain = settings.domain.toLowerCase();
  if (settings.owner_tier && !tiersOf(settings)[settings.owner_tier]) {
    throw badSetting(`MAILROOM_OWNER_TIER: ${quote(settings.owner_tier)} is not a tier.`);
  }
  if (settings.file_encoding) checkedEncoding(settings.file_encoding);
  if (settings.timezone && !isTimeZone(settings.timezone)) {
    throw badSetting(`MAILROOM_TIMEZONE: ${quote(settings.timezone)} is not a zone such as Europe/Berlin.`);
  }
  if (!normalPattern(`@${settings.domain}`))
    throw badSetting(`MAILROOM_DOMAIN: ${quote(settings.domain)} is not a domain.`);

  const from = settings.from === undefined ? undefined : ownerOf(settings.from);
  const relay = relayOf(settings, home, from?.address);
  if (!relay && settings.transport === "auto" && (settings.smtp_user || settings.smtp_password)) {
    warnings.push("An SMTP login is set but no server, so mail is captured. Set MAILROOM_SMTP_URL.");
  }
  const login =
    relay?.kind === "smtp" && relay.user && !relay.user.startsWith("@") ? normalPattern(relay.user) : undefined;
  const owner = from ?? (login?.includes("@") ? { name: "", address: login } : undefined);
  const route = relay ? "relay" : "capture";
  const routes: Route[] = relay ? ["capture", "relay"] : ["capture"];
  const database = databaseOf(settings, home);
  const secrets = secretsOf(settings, relay, home);
  secrets.add("the password in MAILROOM_DATABASE_URL", database?.password);
  return { home, settings, database, relay, route, routes, owner, secrets, warnings };
}

/** The sender of entries on this route that name none; undefined when there is no true one. */
export function defaultSender(config: Config, route: Route): Mailbox | undefined {
  const local = { name: "", address: `owner@${config.settings.domain}` };
  return config.owner ?? (route === "capture" ? local : undefined);
}

export function isTimeZone(name: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone: name }));
  } catch {
    return false;
  }
}

function checkedEncoding(name: string): string {
  if (isKnownEncoding(name)) return name;
  throw badSetting(`MAILROOM_FILE_ENCODING: ${quote(name)} is not a code page such as windows-1251.`);
}

function ownerOf(from: string): Mailbox {
  try {
    const [owner, second] = parseMailboxes(from, "MAILROOM_FROM");
    if (!owner || second) throw new Error("MAILROOM_FROM must be one address.");
    return owner;
  } catch (error) {
    throw badSetting(messageOf(error));
  }
}

function patternsOf(settings: Settings, key: "allow_recipients" | "allow_from" | "allow_senders"): string[] {
  return settings[key].map((item) => {
    const pattern = normalPattern(item);
    if (pattern) return pattern;
    throw badSetting(`${variableOf(key)}: ${quote(item)} is not an address, an @domain or *.`);
  });
}

function secretsOf(settings: Settings, relay: Relay | undefined, home: Home): Secrets {
  const secrets = new Secrets();
  for (const key of SECRET_SETTINGS) secrets.add(variableOf(key), settings[key]);
  secrets.add("MAILROOM_API_KEY", storedApiKey(home));
  if (relay?.kind === "smtp" && relay.password) {
    // AUTH PLAIN's form (RFC 4616), which some servers repeat in their refusal.
    secrets.add("MAILROOM_SMTP_PASSWORD", `\0${relay.user}\0${relay.password}`);
    secrets.add("MAILROOM_SMTP_PASSWORD", relay.password);
  }
  return secrets;
}

/** The key that `serve` made; undefined before its first run. */
export function storedApiKey(home: Home): string | undefined {
  return fs.existsSync(home.apiKeyFile) ? fs.readFileSync(home.apiKeyFile, "utf8").trim() || undefined : undefined;
}
