import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { openRuntime } from "../../src/mailroom.js";
import { gate } from "../support/gate.js";
import { eventually, FROM, inLedger, makeHome, movableClock, note, open } from "../support/home.js";
import { startSmtp } from "../support/smtp.js";

/** Three mails wait for one connection. `intercept` stands between the dispatcher and each of its writes. */
async function startSending(intercept, { clock, hooks } = {}) {
  const [home, smtp] = [makeHome(), await startSmtp({ hooks })];
  const settings = { from: FROM, smtp_url: smtp.url, smtp_connections: 1, ...home.ledger };
  const observer = await open(home, { ...settings, dispatch: "manual" });
  for (const subject of ["1", "2", "3"]) await observer.enqueue(note({ subject }));
  const runtime = await openRuntime(loadConfig({ home: home.root, env: {}, settings }), { clock });
  onTestFinished(() => runtime.close());
  const { store } = runtime.services;
  const { write } = store;
  store.write = (change, options) => write((tx) => intercept(() => change(tx), { ...options, runtime, smtp }), options);
  await runtime.start();
  const states = async () =>
    (await observer.list()).entries.map(({ status, attempts }) => `${status} ${attempts}`).reverse();
  return { home, smtp, states };
}

test("a stop during a claim's commit lets that mail go, and costs the others nothing", async () => {
  let closing;
  const { states } = await startSending(async (change, { claiming, runtime }) => {
    const result = await change();
    if (claiming) closing ??= runtime.close();
    return result;
  });
  await eventually(() => closing !== undefined).toBe(true);
  await closing;
  expect(await states()).toEqual(["sent 1", "pending 0", "pending 0"]);
});

test("a connection sends no more while the ledger refuses its last result", async () => {
  const receivedAtRefusals = [];
  const { smtp, states } = await startSending(async (change, { smtp }) => {
    const result = await change();
    if (!result?.recipients || receivedAtRefusals.length === 2) return result;
    receivedAtRefusals.push(smtp.received.length);
    throw new Error("The disk is full.");
  });
  await eventually(states).toEqual(["sent 1", "sent 1", "sent 1"]);
  expect([receivedAtRefusals, smtp.received.length]).toEqual([[1, 1], 3]);
});

test("no other mail takes a connection whose partly refused mail is unrecorded", async () => {
  const connections = [];
  const onMailFrom = (_sender, { id }, done) => done(void connections.push(id));
  const [home, smtp] = [makeHome(), await startSmtp({ onMailFrom })];
  const settings = { from: FROM, smtp_url: smtp.url, smtp_connections: 2, ...home.ledger };
  const runtime = await openRuntime(loadConfig({ home: home.root, env: {}, settings }));
  onTestFinished(() => runtime.close());
  const { store } = runtime.services;
  const { write } = store;
  let refusals = 0;
  const refusing = (change) => async (tx) => {
    const result = await change(tx);
    if (result?.recipients?.length !== 2 || smtp.received.length > 1) return result;
    refusals++;
    throw new Error("The disk is full.");
  };
  store.write = (change, options) => write(refusing(change), options);
  await runtime.start();
  const observer = await open(home, { ...settings, dispatch: "manual" });
  await observer.enqueue(note({ to: ["a@x.test", "refuse@x.test"] }));
  await eventually(() => refusals).toBeGreaterThan(0);
  await observer.enqueue(note());
  await eventually(async () => (await observer.list()).entries.map(({ status }) => status)).toEqual([
    "sent",
    "partial",
  ]);
  expect(new Set(connections).size).toBe(2);
});

test("a mail whose claim used up its lease has a new one before the server can accept it", async () => {
  const [clock, reply] = [movableClock(), gate()];
  const slowClaim = async (change) => {
    const result = await change();
    if (result?.addresses) clock.skip(3600);
    return result;
  };
  const { home, smtp } = await startSending(slowClaim, { clock, hooks: { onData: () => reply.opened } });
  await eventually(smtp.subjects).toHaveLength(1);
  const [{ lease_until }] = await inLedger(home, "select lease_until from mails where state = 'sending'");
  reply.open();
  expect(Number(lease_until)).toBeGreaterThan(clock.now());
});
