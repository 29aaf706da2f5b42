// Mails a second, from the call to the sink.
import { createTransport } from "nodemailer";
import {
  BODY,
  CONNECTIONS,
  IN_FLIGHT,
  inParallel,
  peer,
  percentile,
  scratch,
  startDelay,
  startMailroom,
  startServer,
  startSink,
  timed,
} from "./rig.js";

const mail = (n) => ({ to: ["sink@example.test"], subject: `Mail ${n}`, body: BODY });

const SENDERS = {
  async mailroom(port) {
    const server = await startMailroom(scratch(), port);
    return { ...server, send: (n) => server.call("email_enqueue", mail(n)) };
  },
  async peer(port) {
    const settings = {
      ...{ ADDRESS: "bench@example.test", PASSWORD: "unused", RATE_LIMIT: 1e9, IMAP_HOST: "127.0.0.1", IMAP_PORT: 1 },
      ...{ SMTP_HOST: "127.0.0.1", SMTP_PORT: port, SMTP_TLS: false, SMTP_STARTTLS: false },
      ...{ SMTP_POOL_ENABLED: true, SMTP_POOL_MAX_CONNECTIONS: CONNECTIONS, SMTP_POOL_MAX_MESSAGES: 1e6 },
    };
    const env = Object.fromEntries(
      Object.entries(settings).map(([name, value]) => [`MCP_EMAIL_${name}`, String(value)]),
    );
    const server = await startServer([peer("@codefuturist/email-mcp", "dist/main.js"), "stdio"], env);
    return { ...server, send: (n) => server.call("send_email", { account: "default", ...mail(n) }) };
  },
  async pool(port) {
    const pool = createTransport({
      host: "127.0.0.1",
      port,
      pool: true,
      maxConnections: CONNECTIONS,
      maxMessages: Number.POSITIVE_INFINITY,
    });
    return {
      send: (n) => pool.sendMail({ from: "bench@example.test", text: BODY, ...mail(n) }),
      stop: () => pool.close(),
    };
  },
};

/** A tenth more is sent first and not timed, so that every sender has its connections and its compiled code. */
export async function rateOf(name, count, delayMs = 0) {
  const sink = await startSink();
  const sender = await SENDERS[name]((delayMs ? await startDelay(sink.port, delayMs) : sink).port);
  let sent = 0;
  const send = async (more) => {
    await inParallel(more, IN_FLIGHT, sender.send);
    sent += more;
    await sink.received(sent);
  };
  await send(count / 10);
  const milliseconds = await timed(() => send(count));
  await sender.stop();
  sink.stop();
  return (1000 * count) / milliseconds;
}

export async function throughput() {
  const rates = { mailroom: [], peer: [], pool: [] };
  for (let round = 0; round < 3; round++) {
    for (const name of Object.keys(rates)) rates[name].push(await rateOf(name, name === "peer" ? 1000 : 5000));
  }
  const [ours, peers, pools] = Object.values(rates).map((all) => percentile(all, 0.5));
  return [
    { measure: "mails a second, beside @codefuturist/email-mcp", ours, theirs: peers, atLeast: 3 },
    { measure: "mails a second, beside a bare nodemailer pool", ours, theirs: pools, atLeast: 0.3 },
    {
      measure: "the same, with 30 ms to the server",
      ours: await rateOf("mailroom", 1000, 30),
      theirs: await rateOf("pool", 1000, 30),
    },
  ];
}
