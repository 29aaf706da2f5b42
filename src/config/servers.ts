// What connecting to an SMTP server and to an IMAP server share: whom to trust, and how to word a TLS fault.
import { isIP } from "node:net";
import type { SecureContext } from "node:tls";
import { SECOND } from "../core/clock.js";

// Loaded on first use, since a start needs none of it.
const tls = () => process.getBuiltinModule("node:tls");

// A server that expects TLS at once never greets. Some plain ones delay their greeting on purpose, but not this long.
export const SUSPECT_TLS_MS = 3 * SECOND;

/** The message gives the cause and the remedy. Trying again soon does not mend a `login` fault. */
export class ServerFault extends Error {
  readonly kind: "connection" | "login";

  constructor(kind: ServerFault["kind"], reason: string) {
    super(reason);
    this.kind = kind;
  }
}

/** Undefined stands for the public authorities alone. */
export function trusting(ca: string | undefined): SecureContext | undefined {
  return ca ? tls().createSecureContext({ ca: [...tls().rootCertificates, ca] }) : undefined;
}

/** Only a handshake, to word an error: nothing is sent, so the certificate does not matter. */
export function speaksTls({ host, port }: { host: string; port: number }, timeout: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = tls().connect({ host, port, servername: isIP(host) ? undefined : host, rejectUnauthorized: false });
    const answer = (speaks: boolean) => () => {
      socket.destroy();
      resolve(speaks);
    };
    socket.once("secureConnect", answer(true)).on("error", answer(false)).once("close", answer(false));
    socket.setTimeout(timeout, answer(false)).unref();
  });
}

/** The rest of a sentence that starts with the server's name; undefined when the error is not about TLS. */
export function tlsProblem(message: string, scheme: "smtp" | "imap"): string | undefined {
  const said = message.replace(/\s+/g, " ").trim();
  const variable = `MAILROOM_${scheme.toUpperCase()}_URL`;
  if (/wrong version number|packet length too long|record layer failure|unknown protocol/i.test(said))
    return `does not start with TLS on that port. Use ${scheme}:// in ${variable}, which takes STARTTLS.`;
  if (/altnames/i.test(said)) return `has a TLS certificate for another name (${said}). Use that name in ${variable}.`;
  if (/certificate (has expired|is not yet valid)/i.test(said))
    return `has a TLS certificate that is out of date (${said}). Have it renewed, or check this machine's clock.`;
  if (/certificate/i.test(said))
    return `has a TLS certificate that is not trusted (${said}). If a private CA signed it, set MAILROOM_CA_FILE.`;
  return undefined;
}
