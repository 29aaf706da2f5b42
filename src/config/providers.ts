// Presets for the common SMTP providers.

export interface Provider {
  url: string;
  /** What to tell someone whose login is refused. */
  login: string;
  /** Set when the provider fixes the user name. */
  user?: string;
  tokenUrl?: string;
}

const APP_PASSWORD = "It needs an app password, not the account's own.";
const SMTP_CREDENTIALS = "It needs the SMTP credentials from its dashboard, not the account's own.";
const MICROSOFT = "It needs XOAUTH2 (MAILROOM_OAUTH_*), and SMTP AUTH turned on for the mailbox.";

export const PROVIDERS = {
  gmail: {
    url: "smtps://smtp.gmail.com:465",
    login: "It needs an app password or XOAUTH2 (MAILROOM_OAUTH_*).",
    tokenUrl: "https://oauth2.googleapis.com/token",
  },
  microsoft365: {
    url: "smtp://smtp.office365.com:587",
    login: MICROSOFT,
    tokenUrl: "https://login.microsoftonline.com/{tenant}/oauth2/v2.0/token",
  },
  outlook: {
    url: "smtp://smtp-mail.outlook.com:587",
    login: MICROSOFT,
    tokenUrl: "https://login.microsoftonline.com/consumers/oauth2/v2.0/token",
  },
  fastmail: { url: "smtps://smtp.fastmail.com:465", login: APP_PASSWORD },
  icloud: { url: "smtp://smtp.mail.me.com:587", login: APP_PASSWORD },
  yahoo: { url: "smtps://smtp.mail.yahoo.com:465", login: APP_PASSWORD },
  zoho: { url: "smtps://smtp.zoho.com:465", login: "With two-factor sign-in it needs an app password." },
  brevo: { url: "smtp://smtp-relay.brevo.com:587", login: SMTP_CREDENTIALS },
  mailgun: { url: "smtps://smtp.mailgun.org:465", login: SMTP_CREDENTIALS },
  postmark: { url: "smtp://smtp.postmarkapp.com:2525", login: "User and password are both the server's token." },
  sendgrid: { url: "smtp://smtp.sendgrid.net:587", login: "The password is an API key.", user: "apikey" },
} satisfies Record<string, Provider>;

export type ProviderName = keyof typeof PROVIDERS;

export function providerAt(host: string): Provider | undefined {
  return Object.values<Provider>(PROVIDERS).find(({ url }) => new URL(url).hostname === host);
}
