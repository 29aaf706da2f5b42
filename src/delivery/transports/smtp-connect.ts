// Opens an SMTP connection and logs in, or says in one sentence why that cannot be done.
import { isIP } from "node:net";
import { connect as connectTls, createSecureContext, rootCertificates } from "node:tls";
import SMTPConnection from "nodemailer/lib/smtp-connection";
import XOAuth2 from "nodemailer/lib/xoauth2";
import type { Config } from "../../config/config.js";
import type { SmtpRelay } from "../../config/relay.js";
import { milliseconds, SECOND } from "../../core/clock.js";
import { createTokenSource } from "./oauth.js";
import type { SmtpError } from "./smtp-replies.js";
import { TransportFault } from "./transport.js";

// A server that expects TLS at once never greets. Some plain ones delay their greeting on purpose, but not this long.
const SUSPECT_TLS_MS = 3 * SECOND;

export function createConnector(config: Config, relay: SmtpRelay) {
  const timeout = milliseconds(config.settings.smtp_timeout_seconds);
  const secureContext = relay.ca ? createSecureContext({ ca: [...rootCertificates, relay.ca] }) : undefined;
  const accessToken = relay.oauth && createTokenSource(config, relay.oauth);
  const live = new Set<SMTPConnection>();
  let everGreeted = false;

  async function connect(): Promise<SMTPConnection> {
    const connection = new SMTPConnection({
      host: relay.host,
      port: relay.port,
      secure: relay.tls === "implicit",
      requireTLS: relay.tls === "required",
      ignoreTLS: relay.tls === "off",
      tls: { secureContext },
      connectionTimeout: Math.min(timeout, 30 * SECOND),
      greetingTimeout: Math.min(timeout, 30 * SECOND),
      socketTimeout: timeout,
      socketCloseTimeout: SECOND,
    });
    live.add(connection);
    let suspicion: NodeJS.Timeout | undefined;
    try {
      await new Promise<void>((resolve, reject) => {
        connection.on("error", reject).once("end", () => {
          live.delete(connection);
          reject(new Error("the connection was closed"));
        });
        const checkForTls = async () => {
          if (connection.stage !== "connected" || connection.lastServerResponse || !(await speaksTls(relay, timeout)))
            return;
          reject(
            new TransportFault(
              "connection",
              `${relay.label} expects TLS from the start. Use smtps:// in MAILROOM_SMTP_URL.`,
            ),
          );
        };
        if (relay.tls !== "implicit" && !everGreeted)
          suspicion = setTimeout(checkForTls, Math.min(SUSPECT_TLS_MS, timeout / 2));
        connection.connect((error) => {
          if (error) return reject(error);
          everGreeted = true;
          if (!relay.user) return resolve();
          connection.login(credentials(reject), (refusal) => (refusal ? reject(refusal) : resolve()));
        });
      });
      return connection;
    } catch (error) {
      connection.close();
      throw error instanceof TransportFault ? error : faultOf(error as SmtpError, relay);
    } finally {
      clearTimeout(suspicion);
    }
  }

  function credentials(onFault: (error: unknown) => void): SMTPConnection.AuthenticationType {
    if (!accessToken) return { user: relay.user, pass: relay.password };
    // nodemailer asks again with `renew` when the server refuses a token that had not expired yet.
    const oauth2 = new XOAuth2({
      user: relay.user,
      provisionCallback: (_user, renew, done) => accessToken(renew).then((token) => done(null, token), onFault),
    });
    return { type: "OAUTH2", user: relay.user, method: "XOAUTH2", oauth2 };
  }

  return {
    connect,
    abortAll() {
      // Destroying the socket, unlike close(), makes nodemailer answer the send that is under way.
      for (const connection of live) {
        if (connection._socket) connection._socket.destroy(new Error("Mailroom was stopped"));
        else connection.close();
      }
    },
  };
}

/** Only a handshake, to word an error: nothing is sent, so the certificate does not matter. */
function speaksTls({ host, port }: SmtpRelay, timeout: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connectTls({ host, port, servername: isIP(host) ? undefined : host, rejectUnauthorized: false });
    const answer = (speaks: boolean) => () => {
      socket.destroy();
      resolve(speaks);
    };
    socket.once("secureConnect", answer(true)).on("error", answer(false)).once("close", answer(false));
    socket.setTimeout(timeout, answer(false)).unref();
  });
}

function faultOf(error: SmtpError, { label, loginHint, oauth }: SmtpRelay): TransportFault {
  const said = (error.response ?? error.message).replace(/\s+/g, " ").trim();
  const because = (reason: string) => new TransportFault("connection", `${label} ${reason}`);
  if (error.code === "EAUTH") {
    const check = oauth ? "MAILROOM_SMTP_USER and MAILROOM_OAUTH_*" : "MAILROOM_SMTP_USER and MAILROOM_SMTP_PASSWORD";
    return new TransportFault(
      "login",
      `${label} refused the login (${said}). Check ${check}. ${loginHint ?? ""}`.trim(),
    );
  }
  if (/wrong version number|packet length too long|record layer failure|unknown protocol/i.test(error.message)) {
    return because("does not start with TLS on that port. Use smtp:// in MAILROOM_SMTP_URL, which takes STARTTLS.");
  }
  if (/altnames/i.test(error.message))
    return because(`has a TLS certificate for another name (${said}). Use that name in MAILROOM_SMTP_URL.`);
  if (/certificate (has expired|is not yet valid)/i.test(error.message))
    return because(
      `has a TLS certificate that is out of date (${said}). Have it renewed, or check this machine's clock.`,
    );
  if (/certificate/i.test(error.message)) {
    return because(
      `has a TLS certificate that is not trusted (${said}). If a private CA signed it, set MAILROOM_CA_FILE.`,
    );
  }
  if (error.command === "STARTTLS" && error.response) {
    return because(`refused STARTTLS (${said}), so no login or mail was sent. Use a port that offers TLS.`);
  }
  if (error.code === "EDNS") return because(`cannot be found in DNS (${said}). Check the name in MAILROOM_SMTP_URL.`);
  if (error.timeoutType === "GREETING_TIMEOUT")
    return because("sent no greeting. If that port starts with TLS, use smtps://.");
  if (error.response) return because(`turned the connection away (${said}).`);
  return because(
    `cannot be reached (${said}). Check that the server is up, and the host and port in MAILROOM_SMTP_URL.`,
  );
}
