// Checks the settings of the sources that mail is pushed to: the SMTP listener and the webhooks.
import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Config } from "./config.js";
import { readPem } from "./relay.js";
import { type Settings, variableOf } from "./schema.js";
import { badSetting } from "./sources.js";

export const WEBHOOKS = ["resend", "mime"] as const;

export type Webhook = (typeof WEBHOOKS)[number];

const SHORTEST_KEY_BYTES = 16;

/** Undefined when the webhook is off. */
export function webhookKeyOf(settings: Settings, webhook: Webhook): Buffer | undefined {
  const setting = `${webhook}_webhook_secret` as const;
  const base64 = settings[setting]?.replace(/^whsec_/, "");
  if (base64 === undefined) return undefined;
  const key = Buffer.from(base64, "base64");
  if (/^[A-Za-z0-9+/]+=*$/.test(base64) && key.length >= SHORTEST_KEY_BYTES) return key;
  const remedy = webhook === "resend" ? "Copy it from the webhook's page at Resend" : "Run openssl rand -base64 32";
  throw badSetting(`${variableOf(setting)} must be base64 of ${SHORTEST_KEY_BYTES} bytes or more. ${remedy}.`);
}

/** Undefined when the listener offers no STARTTLS. */
export function listenerCertificateOf({ settings, home }: Config): { cert: string; key: string } | undefined {
  const { inbound_smtp_cert_file: certFile, inbound_smtp_key_file: keyFile } = settings;
  if (!certFile && !keyFile) return undefined;
  if (!certFile || !keyFile)
    throw badSetting("STARTTLS needs both MAILROOM_INBOUND_SMTP_CERT_FILE and MAILROOM_INBOUND_SMTP_KEY_FILE.");
  const cert = readPem(home, certFile, "MAILROOM_INBOUND_SMTP_CERT_FILE", (pem) => new X509Certificate(pem));
  const key = readPem(home, keyFile, "MAILROOM_INBOUND_SMTP_KEY_FILE", (pem) => {
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(pem)))
      throw new Error("it is not the certificate's key");
  });
  return { cert, key };
}
