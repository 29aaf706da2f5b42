// The settings of the sources that mail is received from.
import * as z from "zod";
import { amount, count, flag, list, text } from "./fields.js";

export const RECEIVING_SETTINGS = {
  imap_url: text(
    "The mailbox to receive from: `imaps://host`, or `imap://host`, which insists on STARTTLS unless the host is this machine. A path names a folder.",
  ),
  imap_user: text(
    "The IMAP login name. It may also stand in the URL. By default, the SMTP user or the owner's address.",
  ),
  imap_password: text("The IMAP password. It may also stand in the URL. By default, XOAUTH2 or the SMTP password."),
  imap_folders: list(
    [],
    "Folders to receive from, after the URL's. With neither, `INBOX`. The first is watched, and the rest are polled.",
  ),
  imap_sent_folder: text("The folder of sent mail. By default, the one that the server marks as such."),
  imap_read_sent: flag(true, "Mail that the person sent from another client joins its thread."),
  imap_file_sent: flag(true, "File one copy of each mail sent by SMTP in the Sent folder."),
  imap_file_sent_seconds: amount(5, "How long a provider gets to file its own copy first."),
  imap_mark_seen: flag(false, "Mark mail as read on the server once it is stored."),
  imap_poll_seconds: amount(60, "How often every folder is checked, with or without IDLE."),
  imap_first_sync_days: amount(14, "How far back the first sync of a folder goes."),
  imap_first_sync_mails: z.int().min(0).default(200).describe("The most old mails that it takes, newest kept."),
  trusted_authserv_ids: list(
    [],
    "IMAP providers whose topmost `Authentication-Results` is believed. By default `mx.google.com` for Gmail, `microsoft` for Microsoft, and else none. `none` turns that off.",
  ),
  inbound_smtp_port: z
    .int()
    .min(0)
    .max(65535)
    .optional()
    .describe("Turns on the SMTP listener of `serve`; 0 takes a free port."),
  inbound_smtp_host: z.string().default("127.0.0.1").describe("Where the SMTP listener listens."),
  inbound_smtp_cert_file: text("A PEM certificate chain. With its key, the listener offers STARTTLS."),
  inbound_smtp_key_file: text("The PEM key of that certificate."),
  inbound_smtp_clients: count(20, "Clients that the listener serves at once."),
  resend_webhook_secret: text("Resend's signing secret, `whsec_…`. It turns on `/webhooks/resend`."),
  mime_webhook_secret: text("The base64 key that a forwarder signs with. It turns on `/webhooks/mime`."),
};

export const RECEIVING_SECRETS = ["imap_password", "resend_webhook_secret", "mime_webhook_secret"] as const;
