// Mails a second, from the call to the sink.

import { createTransport } from "nodemailer";
import { freePort } from "../test/support/ports.js";
import { startPostgres } from "../test/support/postgres.js";
import { CONNECTIONS, IN_FLIGHT, inParallel, inTurns, mail, peer, percentile, scratch, timed } from "./rig.js";
import { startMailroom, startServer } from "./servers.js";
import { startSink } from "./sink.js";

const POOL = "a bare nodemailer pool";

async function mailroom(port, variables) {
  const server = await startMailroom(scratch(), port, variables);
  return { ...server, send: (n) => server.call("email_enqueue", mail(n)) };
}

async function emailMcp(port) {
  const settings = {
    ...{ ADDRESS: "bench@example.test", PASSWORD: "unused", RATE_LIMIT: 1e9 },
    ...{ IMAP_HOST: "127.0.0.1", IMAP_PORT: await freePort() },
    ...{ SMTP_HOST: "127.0.0.1", SMTP_PORT: port, SMTP_TLS: false, SMTP_STARTTLS: false },
    ...{ SMTP_POOL_ENABLED: true, SMTP_POOL_MAX_CONNECTIONS: CONNECTIONS, SMTP_POOL_MAX_MESSAGES: 1e6 },
  };
  const env = Object.fromEntries(Object.entries(settings).map(([name, value]) => [`MCP_EMAIL_${name}`, value]));
  const server = await startServer([peer("@codefuturist/email-mcp", "dist/main.js"), "stdio"], env);
  return { ...server, send: (n) => server.call("send_email", { account: "default", ...mail(n) }) };
}

async function barePool(port) {
  const limits = { maxConnections: CONNECTIONS, maxMessages: Number.POSITIVE_INFINITY };
  const pool = createTransport({ host: "127.0.0.1", port, pool: true, ...limits });
  const send = (n) => {
    const { body: text, ...envelope } = mail(n);
    return pool.sendMail({ from: "bench@example.test", text, ...envelope });
  };
  return { send, stop: () => pool.close() };
}

/** A fifth more goes first and is not timed, so that every sender has its connections and its compiled code. */
async function rateOf(startSender, count, delayMs = 0) {
  const sink = await startSink(delayMs);
  const sender = await startSender(sink.port);
  let sent = 0;
  const send = async (more) => {
    await inParallel(more, IN_FLIGHT, sender.send);
    sent += more;
    await sink.received(sent);
  };
  // Alone, since calls that come together would each make the peer a pool of its own.
  await send(1);
  await send(count / 5);
  const milliseconds = await timed(() => send(count));
  await sender.stop();
  await sink.stop();
  return (1000 * count) / milliseconds;
}

export async function throughput() {
  const rates = await inTurns(3, {
    ours: () => rateOf(mailroom, 10_000),
    peers: () => rateOf(emailMcp, 1000),
    pools: () => rateOf(barePool, 10_000),
  });
  const [ours, peers, pools] = Object.values(rates).map((all) => percentile(all, 0.5));
  const stalled = "@codefuturist/email-mcp, which stalls for 40 ms on each mail in its older nodemailer";
  return [
    { measure: "Mails a second", ours, theirs: peers, beside: stalled, atLeast: 3 },
    { measure: "Mails a second", ours, theirs: pools, beside: POOL, atLeast: 0.3 },
  ];
}

export async function distantServer() {
  const [ours, theirs] = [await rateOf(mailroom, 1000, 30), await rateOf(barePool, 1000, 30)];
  return [{ measure: "Mails a second, with 30 ms of delay", ours, theirs, beside: POOL }];
}

export async function onPostgres() {
  const server = await startPostgres();
  try {
    const ours = await rateOf((port) => mailroom(port, { MAILROOM_DATABASE_URL: server.url }), 5000);
    const theirs = await rateOf(mailroom, 5000);
    return [{ measure: "Mails a second, with PostgreSQL on this machine", ours, theirs, beside: "SQLite" }];
  } finally {
    await server.remove();
  }
}
