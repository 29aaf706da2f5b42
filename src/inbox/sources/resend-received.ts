// Fetches a mail that Resend received, since its webhook carries only the id.
import * as z from "zod";
import type { Config } from "../../config/config.js";
import { resendOf } from "../../config/relay.js";
import { badSetting } from "../../config/sources.js";
import { milliseconds } from "../../core/clock.js";
import { MailroomError, messageOf } from "../../core/errors.js";
import { isLoopback } from "../../core/loopback.js";
import { version } from "../../core/package.js";
import type { Inbox } from "../inbox.js";
import { ingestMail } from "../ingest.js";
import { headersOnly, inboundLimit, readUpTo } from "./oversized.js";

const text = z.string().nullish();
const addresses = z.array(z.string()).nullish();

const receivedSchema = z.object({
  ...{ from: text, subject: text, text, html: text, message_id: text, created_at: text },
  ...{ to: addresses, cc: addresses, bcc: addresses, reply_to: addresses, received_for: addresses },
  headers: z.record(z.string(), z.unknown()).nullish(),
  raw: z.object({ download_url: text }).nullish(),
  attachments: z.array(z.unknown()).nullish(),
});

const attachmentsSchema = z.object({
  has_more: z.boolean().nullish(),
  data: z.array(
    z.object({ id: z.string(), download_url: z.string(), filename: text, content_type: text, content_id: text }),
  ),
});

type Received = z.output<typeof receivedSchema>;
type Api = ReturnType<typeof apiOf>;

// What threading and the `automated` flag go by. The rest describe a body that is composed anew.
const KEPT_HEADERS = /^(in-reply-to|references|auto-submitted|precedence|list-.*|x-auto.*|return-path)$/i;

export function bareAddress(mailbox: string): string {
  return (/<([^<>]*)>\s*$/.exec(mailbox)?.[1] ?? mailbox).trim();
}

export async function receiveFromResend(inbox: Inbox, emailId: string) {
  const { settings } = inbox.config;
  const api = apiOf(inbox.config);
  const limit = inboundLimit(settings);
  const path = `/emails/receiving/${encodeURIComponent(emailId)}`;
  const mail = await api.get(`${path}?html_format=cid`, receivedSchema);
  const original = mail.raw?.download_url;
  // A failed download is left to Resend's repeat: a rebuilt mail has lost its signatures.
  const whole = original ? await api.download(original, limit) : await rebuild(api, path, mail, limit);
  const { raw, warnings } =
    whole.length > limit ? headersOnly(settings, whole, "Resend") : { raw: whole, warnings: [] };
  const named = mail.received_for?.length
    ? mail.received_for
    : [mail.to, mail.cc, mail.bcc].flatMap((list) => list ?? []);
  const { message_id, duplicate } = await ingestMail(inbox, raw, {
    ...{ source: "resend", warnings, recipients: named.map(bareAddress) },
    receivedAt: Date.parse(mail.created_at ?? "") || undefined,
  });
  return { message_id, duplicate };
}

/** A repeat gives the same content, so that it is known as a copy. */
async function rebuild(api: Api, path: string, mail: Received, limit: number): Promise<Buffer> {
  const attachments = [];
  let room = limit;
  for (let after = "", more = Boolean(mail.attachments?.length); more && room >= 0; ) {
    const page = await api.get(`${path}/attachments?limit=100${after}`, attachmentsSchema);
    for (const { id, download_url, filename, content_type, content_id } of page.data) {
      if (room < 0) break;
      const content = await api.download(download_url, room);
      room -= content.length;
      after = `&after=${encodeURIComponent(id)}`;
      const cid = content_id?.replace(/^<|>$/g, "");
      attachments.push({ content, cid, filename: filename ?? undefined, contentType: content_type ?? undefined });
    }
    more = Boolean(page.has_more) && page.data.length > 0;
  }
  const headers = Object.entries(mail.headers ?? {}).flatMap(([key, value]) =>
    typeof value === "string" ? { key: key.toLowerCase(), value } : [],
  );
  const header = (name: string) => headers.find(({ key }) => key === name)?.value;
  const { default: MailComposer } = await import("nodemailer/lib/mail-composer");
  const composer = new MailComposer({
    from: header("from") ?? mail.from ?? undefined,
    to: mail.to ?? undefined,
    cc: mail.cc ?? undefined,
    replyTo: mail.reply_to ?? undefined,
    subject: mail.subject ?? undefined,
    messageId: mail.message_id || `<${path.split("/").pop()}@resend.invalid>`,
    date: new Date(Date.parse(header("date") ?? "") || Date.parse(mail.created_at ?? "") || 0),
    headers: headers.filter(({ key }) => KEPT_HEADERS.test(key)),
    text: mail.text || (mail.html ? undefined : "\n"),
    html: mail.html ?? undefined,
    attachments,
    disableFileAccess: true,
    disableUrlAccess: true,
  });
  return composer.compile().build();
}

function apiOf({ settings }: Config) {
  if (!settings.resend_api_key)
    throw badSetting("Receiving from Resend needs MAILROOM_RESEND_API_KEY, a key with full access.");
  const api = resendOf(settings, settings.resend_api_key);

  async function request<T>(url: string, headers: object, read: (response: Response) => Promise<T>): Promise<T> {
    try {
      const response = await fetch(url, {
        headers: { "user-agent": `mailroom/${version}`, ...headers },
        redirect: "error",
        signal: AbortSignal.timeout(milliseconds(settings.smtp_timeout_seconds)),
      });
      if (response.ok) return await read(response);
      await response.body?.cancel();
      const denied = "authorization" in headers && [401, 403].includes(response.status);
      throw new Error(`status ${response.status}${denied ? "; MAILROOM_RESEND_API_KEY needs full access" : ""}`);
    } catch (error) {
      const said =
        error instanceof z.ZodError ? "an answer of unknown form" : messageOf((error as Error).cause ?? error);
      throw new MailroomError("internal_error", `A received mail could not be fetched from Resend (${said}).`, {
        retryable: true,
      });
    }
  }

  return {
    get: <T>(path: string, schema: z.ZodType<T>) =>
      request(api.url + path, { authorization: `Bearer ${api.apiKey}` }, async (answer) =>
        schema.parse(await answer.json()),
      ),
    /** The link is signed, and its host gets no API key. */
    download(link: string, limit: number): Promise<Buffer> {
      const onLoopback = (url: string) => URL.canParse(url) && isLoopback(new URL(url).hostname);
      if (!(onLoopback(link) ? onLoopback(api.url) : link.startsWith("https://")))
        throw new MailroomError("internal_error", "Resend gave a download link that is not an outside https:// URL.");
      return request(link, {}, (response) => readUpTo(response.body, limit));
    },
  };
}
