// A lease that runs out while nobody can write to the ledger.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { createRecovery } from "../../src/delivery/recovery.js";
import { openRuntime } from "../../src/mailroom.js";
import { gate } from "../support/gate.js";
import { FROM, inLedger, makeHome, movableClock, note, open } from "../support/home.js";

/** Two processes that have not started, and a mail whose lease a third has let run out. */
async function withLapsedLease() {
  const [home, clock] = [makeHome(), movableClock()];
  const admitting = await open(home, { dispatch: "manual" });
  await admitting.enqueue(note());
  await admitting.close();
  const config = loadConfig({ home: home.root, env: {}, settings: { from: FROM, lease_seconds: 1, ...home.ledger } });
  const [own, other] = [await openRuntime(config, { clock }), await openRuntime(config)];
  onTestFinished(() => Promise.all([own.close(), other.close()]));
  await inLedger(home, `update mails set state = 'sending', lease_holder = 'a third', lease_until = ${Date.now()}`);
  const recover = createRecovery(own.services);
  return {
    clock,
    stores: [own.services.store, other.services.store],
    stateAfterRecovery: () => recover().then(async () => (await inLedger(home, "select state from mails"))[0].state),
  };
}

test("gets one more term from a process that had to wait for the ledger", async () => {
  const { stores, stateAfterRecovery } = await withLapsedLease();
  const [locked, stall] = [gate(), gate()];
  const stalled = stores[1].write(() => {
    locked.open();
    return stall.opened;
  });
  await locked.opened;
  const state = stateAfterRecovery();
  await sleep(2000);
  stall.open();
  await stalled;
  expect(await state).toBe("sending");
});

test("is recovered after three more terms, however often the ledger falters", async () => {
  const { clock, stores, stateAfterRecovery } = await withLapsedLease();
  stores[0].lastOutage = clock.now;
  const states = [];
  for (let term = 0; term < 4; term++) {
    states.push(await stateAfterRecovery());
    clock.skip(2);
  }
  expect(states).toEqual(["sending", "sending", "sending", "pending"]);
});
