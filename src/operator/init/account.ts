// Turns the facts of an account into changes to mailroom.json, and stores them.
import { type Config, loadConfig } from "../../config/config.js";
import { type Home, makeHome } from "../../config/home.js";
import type { ProviderName } from "../../config/providers.js";
import type { SettingsInput } from "../../config/schema.js";
import { badSetting, settingsFromObject } from "../../config/sources.js";
import { replaceFile } from "../../core/durable.js";
import { messageOf } from "../../core/errors.js";
import { type JsonObject, parseJson } from "../../core/json.js";
import { foldKey } from "../../core/nearest.js";
import { edited, type JsonFile, readJsonFile } from "../json-file.js";

export type Choice = ProviderName | "smtp" | "resend" | "capture";

export const IMAP_URLS: Partial<Record<Choice, string>> = {
  gmail: "imaps://imap.gmail.com",
  microsoft365: "imaps://outlook.office365.com",
  outlook: "imaps://outlook.office365.com",
  fastmail: "imaps://imap.fastmail.com",
  icloud: "imaps://imap.mail.me.com",
  yahoo: "imaps://imap.mail.yahoo.com",
  zoho: "imaps://imap.zoho.com",
};

export const OAUTH_KEYS = [
  "oauth_client_id",
  "oauth_client_secret",
  "oauth_refresh_token",
  "oauth_tenant",
  "oauth_token_url",
] as const;

/** An unset key is left as it is in the file, unless it belongs to the login that is being replaced. */
export interface Account {
  choice: Choice;
  settings: SettingsInput;
}

export interface Plan {
  /** The new content of mailroom.json. */
  text: string;
  /** As a desktop client will have it: with none of this shell's variables. */
  config: Config;
  notes: string[];
}

export async function readSettingsFile(home: Home): Promise<JsonFile> {
  try {
    const file = await readJsonFile(home.settingsFile);
    settingsFromObject(file.json);
    return file;
  } catch (error) {
    throw badSetting(`${home.settingsFile} was left as it is. Correct it first: ${messageOf(error)}`);
  }
}

export function planSettings(home: Home, file: JsonFile, { choice, settings }: Account): Plan {
  const before = settingsFromObject(file.json);
  const changes: JsonObject = {};
  const notes: string[] = [];
  const drop = (...keys: string[]) => Object.assign(changes, ...keys.map((key) => ({ [key]: undefined })));
  const hadSmtp = before.smtp_url || before.smtp_provider;

  drop("transport");
  if (choice === "resend" || choice === "capture") {
    if (hadSmtp || (choice === "capture" && before.resend_api_key)) changes.transport = choice;
  } else {
    drop("smtp_url", "smtp_provider", "smtp_user", "smtp_password", ...OAUTH_KEYS);
    if (choice !== "smtp") changes.smtp_provider = choice;
    const moved = before.smtp_url !== settings.smtp_url || before.smtp_provider !== changes.smtp_provider;
    if (moved) drop("smtp_starttls");
    // IMAP borrows the SMTP login, and the new account's password must not go to the old account's server.
    if (
      moved &&
      before.imap_url &&
      !settings.imap_url &&
      !before.imap_password &&
      !/:\/\/[^/]+:[^/]+@/.test(before.imap_url)
    ) {
      drop("imap_url", "imap_user");
      notes.push("IMAP was set to the former account, and has been turned off.");
    }
  }
  if (settings.imap_url) drop("imap_user", "imap_password");
  for (const [key, value] of Object.entries(settings)) if (value) changes[key] = value;

  const spelling = (key: string) =>
    Object.keys(file.json).find((name) => foldKey(name.trim().replace(/^mailroom_/i, "")) === foldKey(key)) ?? key;
  const text = edited(
    file,
    Object.entries(changes).map(([key, value]) => [[spelling(key)], value]),
  );
  const config = loadConfig({ home: home.root, env: {}, file: parseJson(text) as JsonObject });
  if (config.relay && !config.owner) throw badSetting("Real mail needs a sender. Give its address with --from.");
  return { text, config, notes };
}

export async function storeSettings(home: Home, file: JsonFile, { text }: Plan): Promise<void> {
  await makeHome(home);
  await replaceFile(file.path, text, { mode: 0o600 });
}
