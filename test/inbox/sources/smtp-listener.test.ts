import { once } from "node:events";
import { connect } from "node:net";
import fs from "fs-extra";
import { createTransport } from "nodemailer";
import { expect, onTestFinished, test } from "vitest";
import { addAgent } from "../../../src/agents/roster.js";
import { makeCertificates } from "../../support/certificates.js";
import { FROM, inLedger, makeHome, onPostgres, open } from "../../support/home.js";
import { ANN, letter, receiver } from "./receiver.js";

async function listening(settings = {}, options = {}) {
  const mailroom = await receiver({ inbound_smtp_port: 0, ...settings }, options);
  const port = Number((await mailroom.health())[0].detail.match(/^Listening on 127\.0\.0\.1:(\d+)/)[1]);
  const deliver = (raw, to = [FROM], { from = ANN, size = undefined, ...transport } = {}) =>
    createTransport({ host: "127.0.0.1", port, name: "client.test", ...transport }).sendMail({
      envelope: { from, to, size },
      raw,
    });
  return { ...mailroom, port, deliver };
}

/** The function sends a line, if given one, and gives the reply. */
function dial(port) {
  const socket = connect(port, "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  const say = async (line) => {
    if (line) socket.write(`${line}\r\n`);
    return String(await once(socket, "data"));
  };
  return { socket, say };
}

test("the envelope decides whose mail it is, and other addresses are refused", async () => {
  const { deliver, subjects, as, runtime } = await listening();
  await addAgent(runtime.services, "scout");
  const to = ["scout@agents.localhost", "nobody@agents.localhost", "far@elsewhere.test"];
  const { accepted, rejectedErrors } = await deliver(letter("Blind copy"), to);
  expect(accepted).toEqual(["scout@agents.localhost"]);
  expect(rejectedErrors.map(({ responseCode }) => responseCode)).toEqual([550, 550]);
  expect(await subjects({}, as("scout"))).toEqual(["Blind copy"]);
  expect(await subjects()).toEqual([]);
});

test("the client's address is checked against SPF", async () => {
  const txt = { "x.test": "v=spf1 ip4:127.0.0.1 -all", "y.test": "v=spf1 ip4:192.0.2.1 -all" };
  const { deliver, owner } = await listening({}, { txt });
  await deliver(letter("Permitted"));
  await deliver(letter("Not permitted", { from: "bob@y.test" }), [FROM], { from: "bob@y.test" });
  const { messages } = await owner.inbox();
  expect(Object.fromEntries(messages.map((mail) => [mail.subject, mail.sender_verified]))).toEqual({
    Permitted: true,
    "Not permitted": false,
  });
});

test("a fault of storage gets 451, and the repeat is stored once", async () => {
  const { deliver, subjects, home, health } = await listening();
  const large = letter("Large", { body: "A line of text.\r\n".repeat(8000) });
  if (onPostgres) await inLedger(home, "revoke insert on blobs from current_user");
  else home.write("data/blobs", "in the way");
  const refusal = await deliver(large).catch((error) => error);
  expect(refusal.responseCode).toBe(451);
  expect(refusal.response).not.toContain(home.root);
  expect(await health()).toMatchObject([{ source: "smtp", status: "failing" }]);
  expect(await subjects()).toEqual([]);

  if (onPostgres) await inLedger(home, "grant insert on blobs to current_user");
  else fs.removeSync(home.path("data/blobs"));
  await deliver(large);
  await deliver(large);
  expect(await subjects()).toEqual(["Large"]);
  expect(await health()).toMatchObject([{ status: "ready" }]);
});

test("the size limit is named, whether or not the size was declared", async () => {
  const { deliver, subjects } = await listening({ max_inbound_mb: 0.5 });
  const large = letter("Large", { body: "A line of text.\r\n".repeat(50_000) });
  await expect(deliver(large)).rejects.toThrow(/552 .*MAILROOM_MAX_INBOUND_MB/);
  await expect(deliver(large, [FROM], { size: large.length })).rejects.toThrow(/552 .*MAILROOM_MAX_INBOUND_MB/);
  await expect(deliver(large.repeat(3))).rejects.toThrow(/552/);
  expect(await subjects()).toEqual([]);
});

test("a mail that is cut off is not stored, and a bounce with no sender is", async () => {
  const { port, deliver, subjects, health } = await listening();
  const { say, socket } = dial(port);
  await say();
  expect(await say("EHLO client.test")).not.toMatch(/STARTTLS|AUTH/);
  for (const line of [`MAIL FROM:<${ANN}>`, `RCPT TO:<${FROM}>`, "DATA"]) await say(line);
  await once(socket.end(letter("Half")), "close");
  await deliver(letter("Whole"), [FROM], { from: "" });
  expect(await subjects()).toEqual(["Whole"]);
  expect(await health()).toMatchObject([{ status: "ready" }]);
});

test("a client over the limit is told to come back, and one that lingers does not hold up the stop", async () => {
  const { port, runtime } = await listening({ inbound_smtp_clients: 1 });
  const first = dial(port);
  expect(await first.say()).toMatch(/^220/);
  expect(await dial(port).say()).toMatch(/^421/);
  const farewell = first.say();
  await runtime.close();
  expect(await farewell).toMatch(/^421/);
});

test("with a certificate it offers STARTTLS", async () => {
  const home = makeHome();
  const { ca, cert, key } = await makeCertificates();
  home.write("cert.pem", cert);
  home.write("key.pem", key);
  const files = { inbound_smtp_cert_file: "cert.pem", inbound_smtp_key_file: "key.pem" };
  const { deliver, subjects } = await listening(files, { home });
  await deliver(letter("Private"), [FROM], { requireTLS: true, tls: { ca } });
  expect(await subjects()).toEqual(["Private"]);
});

test("only serve listens, and other processes see whether it does", async () => {
  const home = makeHome();
  const library = await open(home, { inbound_smtp_port: 0 });
  expect((await library.account()).receiving).toMatchObject([{ source: "smtp", status: "failing" }]);
  const { port } = await listening({}, { home });
  expect((await library.account()).receiving).toMatchObject([{ source: "smtp", status: "ready" }]);
  await expect(receiver({ inbound_smtp_port: port })).rejects.toThrow(/Cannot listen for SMTP.*in use/);
});
