// Takes mail by SMTP for this home's own addresses. It passes nothing on, so it cannot be a relay.
import type { AddressInfo } from "node:net";
import { SMTPServer, type SMTPServerDataStream, type SMTPServerSession } from "smtp-server";
import { resolveInbound } from "../../agents/addresses.js";
import { listenerCertificateOf } from "../../config/inbound.js";
import { badSetting } from "../../config/sources.js";
import { codeOf, messageOf, toMailroomError } from "../../core/errors.js";
import type { Inbox } from "../inbox.js";
import { inboundTooLarge, ingestMail } from "../ingest.js";
import { listenerName, recordHealth } from "./health.js";
import { takeLease } from "./lease.js";
import { inboundLimit, readUpTo } from "./oversized.js";

// A client that is cut off has had no 250, and so sends again.
const CLOSE_WAIT_MS = 500;

class Refusal extends Error {
  readonly responseCode: number;

  constructor(responseCode: number, message: string) {
    super(message);
    this.responseCode = responseCode;
  }
}

/** Gives the function that stops it. */
export async function listenForSmtp(inbox: Inbox, port: number): Promise<() => Promise<void>> {
  const { config, store, log } = inbox;
  const { settings } = config;
  const limit = inboundLimit(settings);
  const certificate = listenerCertificateOf(config);
  const tooLarge = () => new Refusal(552, `5.3.4 ${inboundTooLarge(settings).message}`);

  async function checkRecipient(address: string, { envelope }: SMTPServerSession): Promise<void> {
    // RFC 5321 section 4.5.3.1.10: after 452 the client sends the rest in another transaction.
    if (envelope.rcptTo.length >= settings.max_recipients) throw new Refusal(452, "4.5.3 Too many recipients");
    if (!(await resolveInbound(store.db, config, address)))
      throw new Refusal(550, "5.1.1 No such mailbox here, and this server does not relay");
  }

  async function receive(stream: SMTPServerDataStream, session: SMTPServerSession): Promise<void> {
    const raw = await readUpTo(stream.iterator({ destroyOnReturn: false }), limit).catch(() => {
      throw new Refusal(451, "4.4.2 The mail did not arrive in full");
    });
    // The reply is sent only after the final dot.
    stream.resume();
    if (raw.length > limit) throw tooLarge();
    const { mailFrom, rcptTo } = session.envelope;
    await ingestMail(inbox, raw, {
      source: "smtp",
      recipients: rcptTo.map(({ address }) => address),
      peer: { ip: session.remoteAddress, helo: session.hostNameAppearsAs, mailFrom: mailFrom ? mailFrom.address : "" },
    });
    await recordHealth(inbox, name, undefined);
  }

  /** The cause of a fault is for the operator. A stranger only learns to come back. */
  const answer = (work: Promise<void>, done: (error?: Error) => void) =>
    work.then(
      () => done(),
      async (error) => {
        if (error instanceof Refusal) return done(error);
        await recordHealth(inbox, name, toMailroomError(error).message);
        done(new Refusal(451, "4.3.0 The mail cannot be stored now; try again later"));
      },
    );

  const server = new SMTPServer({
    ...certificate,
    name: settings.domain,
    logger: false,
    // Without our own certificate, smtp-server would offer one whose key is public.
    disabledCommands: certificate ? ["AUTH"] : ["AUTH", "STARTTLS"],
    disableReverseLookup: true,
    maxClients: settings.inbound_smtp_clients,
    closeTimeout: CLOSE_WAIT_MS,
    // smtp-server's own refusal cannot name the setting, so its limit is only a backstop.
    size: 2 * limit,
    hideSize: true,
    onMailFrom: ({ args }, _session, done) =>
      done(Number((args as { SIZE?: string }).SIZE) > limit ? tooLarge() : undefined),
    onRcptTo: ({ address }, session, done) => answer(checkRecipient(address, session), done),
    onData: (stream, session, done) => answer(receive(stream, session), done),
  });
  const host = settings.inbound_smtp_host;
  server.on("error", (error) => log.debug({ source: "smtp" }, messageOf(error)));
  await new Promise<void>((resolve, reject) => server.once("error", reject).listen(port, host, resolve)).catch(
    (error) => {
      const why = codeOf(error) === "EADDRINUSE" ? "it is in use" : messageOf(error);
      throw badSetting(
        `Cannot listen for SMTP on ${host}:${port}: ${why}. Change MAILROOM_INBOUND_SMTP_PORT or _HOST.`,
      );
    },
  );
  const name = listenerName(`${host}:${(server.server.address() as AddressInfo).port}`, inbox.self);
  // On a full disk it still listens, and answers 451.
  const lease = await takeLease(inbox, name.lock_name).catch(() => undefined);
  await recordHealth(inbox, name, undefined);
  log.info({ source: "smtp" }, `Listening for SMTP on ${name.label}.`);

  return async () => {
    await Promise.all([new Promise<void>((resolve) => server.close(resolve)), lease?.release()]);
  };
}
