// Looks at a task's standing order when mail about it comes, and when its time is up. With no orders it has no timer.
import { SECOND } from "../core/clock.js";
import { messageOf } from "../core/errors.js";
import { Alarm, coalesce } from "../core/waiting.js";
import type { Services } from "../session/client.js";
import { arrivalsSince } from "../store/mailboxes.js";
import { hasOrders, orderedTaskIds, ordersFor, taskSubjectsBetween } from "../store/tasks.js";
import { readSubject } from "./subject.js";

// A burst of mail is looked at once.
const SETTLE_MS = 50;
const AFTER_FAULT_MS = 10 * SECOND;

export function watchTasks(services: Services) {
  const { store, config, clock, log } = services;
  // Only this process's agenda: a start rebuilds it from the orders and the mail.
  const due = new Map<string, number>();
  let seen: number | undefined;
  let stopListening: (() => void) | undefined;
  let stopped = false;

  async function noteNews(): Promise<void> {
    const latest = (await arrivalsSince(store.db, undefined))[0]?.seq ?? 0;
    const ids =
      seen === undefined
        ? await orderedTaskIds(store.db)
        : (await taskSubjectsBetween(store.db, seen, latest)).flatMap(({ subject }) => readSubject(subject)?.id ?? []);
    for (const id of ids) due.set(id, 0);
    seen = latest;
  }

  async function attendTo(id: string): Promise<number> {
    const times = [Number.POSITIVE_INFINITY];
    for (const order of await ordersFor(store.db, id)) {
      if (!config.routes.includes(order.route)) continue;
      const { followUp } = await import("./follow-up.js");
      times.push(await followUp(services, order).catch(afterFault));
    }
    return Math.min(...times);
  }

  function afterFault(error: unknown): number {
    log.error({}, `Tasks could not be followed up, and will be again soon: ${messageOf(error)}`);
    return clock.now() + AFTER_FAULT_MS;
  }

  /** Gives the time of the next pass; undefined when there are no orders. */
  async function pass(): Promise<number | undefined> {
    if (!(await hasOrders(store.db))) {
      due.clear();
      seen = undefined;
      return undefined;
    }
    await noteNews();
    let earliest = Number.POSITIVE_INFINITY;
    for (const [id, at] of due) {
      if (stopped) break;
      const next = at > clock.now() ? at : await attendTo(id);
      if (Number.isFinite(next)) due.set(id, next);
      else due.delete(id);
      earliest = Math.min(earliest, next);
      // The ledger answers at once, so a long agenda would otherwise keep callers waiting.
      if (next !== at) await new Promise(setImmediate);
    }
    return earliest;
  }

  const runOnce = coalesce(async () => {
    const next = stopped ? undefined : await pass().catch(afterFault);
    if (next !== undefined && stopListening && !stopped) alarm.ringIn(next - clock.now());
  });
  const alarm = new Alarm(runOnce);

  return {
    start(): void {
      stopListening = store.changes.listen(() => alarm.ringIn(SETTLE_MS));
      alarm.ringIn(SETTLE_MS);
    },
    runOnce,
    async stop(): Promise<void> {
      stopped = true;
      stopListening?.();
      alarm.cancel();
      await runOnce();
    },
  };
}
