// Carries due mail to one transport, over as many lanes as that allows.
import { SECOND } from "../core/clock.js";
import { messageOf } from "../core/errors.js";
import { Alarm } from "../core/waiting.js";
import { leaseMs, type Outbox } from "../outbox/outbox.js";
import { renewLeases, type Scope } from "../store/leases.js";
import type { Db } from "../store/schema.js";
import { changeTransport, readTransport } from "../store/transports.js";
import { attemptMail } from "./attempt.js";
import { type Claim, claimMail, firstDueMail } from "./claim.js";
import { isSwitchedOff, pauseTransport, resumeTransport, takeProbe } from "./pause.js";
import { type Line, type Transport, TransportFault } from "./transports/transport.js";

const AFTER_FAULT_MS = 2 * SECOND;
const NARROWED_MS = 10 * SECOND;

export interface Orders {
  /** The mail that may be sent at this moment. */
  scopes(): Scope[];
  onChangedFile(path: string): void;
}

export type Courier = ReturnType<typeof createCourier>;

export function createCourier(outbox: Outbox, transport: Transport, orders: Orders) {
  const { store, clock, log, config } = outbox;
  const lanes = new Set<Promise<void>>();
  const attempts = new Set<Promise<unknown>>();
  const abandon = new AbortController();
  const alarm = new Alarm(wake);
  let renewal: NodeJS.Timeout | undefined;
  let starting = false;
  let missedWake = false;
  let narrowedUntil = 0;
  let stopped = false;

  /** A new lane starts only once the last has mail to send, so a wrong password is tried once and not on each. */
  function wake(): void {
    const narrowed = attempts.size > 0 && clock.now() < narrowedUntil;
    missedWake = stopped || starting || narrowed || lanes.size >= transport.lanes;
    if (narrowed) alarm.ringIn(narrowedUntil - clock.now());
    if (missedWake) return;
    starting = true;
    const lane: Promise<void> = runLane().finally(() => {
      lanes.delete(lane);
      if (missedWake) wake();
    });
    lanes.add(lane);
  }

  async function runLane(): Promise<void> {
    let first = true;
    try {
      for (let next = await seek(); next; next = await seek()) {
        if (next === "again") continue;
        const sending = send(next.line, next.claim);
        if (first) starting = first = false;
        wake();
        await sending;
      }
    } catch (error) {
      log.error({}, `The dispatcher will try again: ${messageOf(error)}`);
      missedWake = false;
      alarm.ringIn(AFTER_FAULT_MS);
    } finally {
      if (first) starting = false;
    }
  }

  async function seek(): Promise<{ line: Line; claim: Claim } | "again" | undefined> {
    if (stopped || !(await firstDueMail(outbox, store.db, transport, orders.scopes()))) return undefined;
    if (await isSwitchedOff(store.db)) return undefined;
    const state = await readTransport(store.db, transport.key);
    const wait = Math.max(state.paused_until, state.next_send_at) - clock.now();
    if (wait > 0) return void alarm.ringIn(wait);
    if (state.reason && !(await takeProbe(outbox, state))) return "again";

    const line = await open();
    if (!line) return undefined;
    let claim: Claim | undefined;
    try {
      if (state.reason) await resumeTransport(outbox, transport.key);
      claim = await store.write(claimNext);
    } finally {
      if (!claim) line.release();
    }
    if (!claim) store.announce();
    return claim ? { line, claim } : "again";
  }

  async function open(): Promise<Line | undefined> {
    try {
      return await transport.open();
    } catch (error) {
      if (stopped) return undefined;
      const fault = error instanceof TransportFault ? error : new TransportFault("connection", messageOf(error));
      // A server that is serving our other connections is not down. It only wants no more of them.
      if (fault.kind === "connection" && attempts.size > 0) narrowedUntil = clock.now() + NARROWED_MS;
      else await store.write((tx) => pauseTransport(outbox, tx, transport.key, fault));
      missedWake = true;
      store.announce();
      return undefined;
    }
  }

  async function claimNext(tx: Db): Promise<Claim | undefined> {
    const now = clock.now();
    const state = await readTransport(tx, transport.key);
    if (stopped || (await isSwitchedOff(tx)) || Math.max(state.paused_until, state.next_send_at) > now)
      return undefined;
    const mail = await firstDueMail(outbox, tx, transport, orders.scopes());
    const claim = mail && (await claimMail(outbox, tx, transport, mail, orders.onChangedFile));
    const rate = transport.route === "relay" ? config.settings.rate_per_minute : undefined;
    const gap = Math.ceil(Math.max(rate ? (60 * SECOND) / rate : 0, transport.gapMs?.() ?? 0));
    if (claim && gap > 0) await changeTransport(tx, transport.key, { next_send_at: now + gap });
    return claim;
  }

  async function send(line: Line, claim: Claim): Promise<void> {
    const attempt = attemptMail(outbox, transport, line, claim, abandon.signal);
    attempts.add(attempt);
    renewal ??= setInterval(renew, leaseMs(outbox) / 3);
    const { fault } = await attempt;
    attempts.delete(attempt);
    if (attempts.size === 0) {
      clearInterval(renewal);
      renewal = undefined;
    }
    const state = await readTransport(store.db, transport.key);
    if (!fault && !state.reason && state.failures > 0)
      await store.write((tx) => changeTransport(tx, transport.key, { failures: 0 }));
  }

  function renew(): void {
    store
      .write((tx) => renewLeases(tx, outbox.self, clock.now() + leaseMs(outbox)))
      .catch((error) => log.error({}, `Leases cannot be renewed: ${messageOf(error)}`));
  }

  return {
    wake,
    /** Starts nothing new, and lets the attempts under way finish unless `cutShort` fires. */
    async stop(cutShort: AbortSignal): Promise<void> {
      stopped = true;
      const abort = () => {
        abandon.abort();
        transport.close();
      };
      if (cutShort.aborted) abort();
      cutShort.addEventListener("abort", abort);
      while (attempts.size > 0) await Promise.all(attempts);
      // A lane that is still connecting has claimed nothing.
      transport.close();
      await Promise.all(lanes);
      cutShort.removeEventListener("abort", abort);
      alarm.cancel();
    },
  };
}
