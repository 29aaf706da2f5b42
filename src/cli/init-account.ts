// Gathers the facts of an account for `init`: from flags and variables, or from a person.
import { resolve } from "node:path";
import { text } from "node:stream/consumers";
import { PROVIDERS, type Provider, type ProviderName } from "../config/providers.js";
import { type SettingsInput, variableOf } from "../config/schema.js";
import { badSetting } from "../config/sources.js";
import { parseMailboxes } from "../core/address.js";
import { type Account, type Choice, IMAP_URLS, OAUTH_KEYS } from "../operator/init/account.js";
import type { InitFlags } from "./care-commands.js";
import { say } from "./output.js";
import { ask, choose, confirm } from "./questions.js";

const presetOf = (choice: Choice): Provider | undefined => PROVIDERS[choice as ProviderName];
const variable = (key: string) => process.env[variableOf(key)] || undefined;

export async function accountFromFlags(flags: InitFlags, choice: Choice): Promise<Account> {
  const { from = variable("from"), smtpUrl, user, imap, imapUrl, imapUser, resendUrl, caFile } = flags;
  if (choice === "smtp" && !smtpUrl) throw badSetting("--provider smtp needs --smtp-url, such as smtp://host:587.");
  if (imap && !imapUrl && !IMAP_URLS[choice])
    throw badSetting(`No IMAP server is known for ${choice}. Give --imap-url.`);
  const isSmtp = choice !== "resend" && choice !== "capture";
  if (!isSmtp && (smtpUrl || user)) throw badSetting(`--smtp-url and --user do not go with --provider ${choice}.`);
  const secret = flags.passwordStdin ? await passwordFromStdin() : undefined;
  const settings: SettingsInput = { from, ca_file: caFile && resolve(caFile) };

  if (choice === "resend")
    Object.assign(settings, { resend_url: resendUrl, resend_api_key: secret ?? variable("resend_api_key") });
  if (isSmtp) {
    Object.assign(settings, {
      smtp_url: smtpUrl,
      smtp_user: user ?? variable("smtp_user"),
      smtp_password: secret ?? variable("smtp_password"),
    });
    if (!secret) for (const key of OAUTH_KEYS) settings[key] = variable(key);
  }
  const needsSecret = choice === "resend" || presetOf(choice) || user;
  if (needsSecret && !(settings.resend_api_key ?? settings.smtp_password ?? settings.oauth_refresh_token)) {
    const name = variableOf(choice === "resend" ? "resend_api_key" : "smtp_password");
    throw badSetting(`The login needs its secret. Pipe it in with --password-stdin, or set ${name}.`);
  }
  if (imap || imapUrl)
    Object.assign(settings, {
      imap_url: imapUrl ?? IMAP_URLS[choice],
      imap_user: imapUser,
      imap_password: variable("imap_password"),
    });
  return { choice, settings };
}

async function passwordFromStdin(): Promise<string> {
  const password = process.stdin.isTTY
    ? await ask("Password", { hidden: true })
    : (await text(process.stdin)).replace(/\r?\n$/, "");
  if (!password || /[\r\n]/.test(password)) throw badSetting("--password-stdin needs one line on stdin.");
  return password;
}

/** The answers of an earlier round, but for secrets, are the defaults. */
export async function accountFromPerson(flags: InitFlags, earlier?: Account): Promise<Account> {
  const presets = Object.entries<Provider>(PROVIDERS).map(([name, { url }]) => [name, new URL(url).hostname]);
  const others = { smtp: "another SMTP server", resend: "Resend's API", capture: "none yet: mail is written to files" };
  const labels: Record<Choice, string> = { ...Object.fromEntries(presets), ...others };
  const choice = await choose("Send mail through", labels, earlier?.choice);
  if (choice === "capture") return { choice, settings: {} };

  const before = earlier?.choice === choice ? earlier.settings : {};
  const addressIn = (answer: string) => parseMailboxes(answer, "The address")[0]?.address;
  const from = await ask("Your address", { fallback: earlier?.settings.from ?? flags.from, check: addressIn });
  const settings: SettingsInput = { from, ca_file: flags.caFile && resolve(flags.caFile) };
  if (choice === "resend") {
    const resend_api_key = (await ask("API key", { hidden: true })).trim();
    return { choice, settings: { ...settings, resend_api_key, resend_url: flags.resendUrl } };
  }

  const preset = presetOf(choice);
  if (preset) say(preset.login, process.stderr);
  else
    settings.smtp_url = await ask("Server, as smtp://host:587 or smtps://host:465", {
      fallback: before.smtp_url?.includes("@") ? undefined : before.smtp_url,
    });
  const user = await ask(preset ? "User" : 'User, or "-" for no login', {
    fallback: before.smtp_user ?? preset?.user ?? addressIn(from),
  });
  if (user !== "-") {
    settings.smtp_user = user;
    if (choice === "microsoft365" || choice === "outlook") Object.assign(settings, await askForOAuth(choice));
    else settings.smtp_password = await ask("Password", { hidden: true });
  }
  if (user !== "-" && (IMAP_URLS[choice] || !preset) && (await confirm("Receive this account's mail too, by IMAP?"))) {
    settings.imap_url = await ask("IMAP server, as imaps://host", { fallback: before.imap_url ?? IMAP_URLS[choice] });
  }
  return { choice, settings };
}

async function askForOAuth(choice: Choice): Promise<SettingsInput> {
  return {
    oauth_client_id: await ask("The application's client id"),
    oauth_client_secret: await ask("Its client secret, if it has one", { hidden: true, fallback: "" }),
    oauth_refresh_token: await ask("The account's refresh token", { hidden: true }),
    oauth_tenant: choice === "microsoft365" ? await ask("Tenant", { fallback: "common" }) : undefined,
  };
}
