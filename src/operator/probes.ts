// What /readyz and /metrics answer.
import { constants } from "node:fs";
import fs from "fs-extra";
import { SECOND } from "../core/clock.js";
import type { Runtime } from "../mailroom.js";
import { isCurrent } from "../store/migrate.js";

const PATIENCE_MS = 5 * SECOND;

// The route needs no key, so callers share one check at a time.
const checking = new WeakMap<Runtime, Promise<{ ledger: boolean; outbox: boolean }>>();

/** Needs no key, so it tells nothing private. A paused transport is no fault here: mail is still accepted. */
export async function readiness(runtime: Runtime): Promise<Response> {
  const check = checking.get(runtime) ?? checkParts(runtime).finally(() => checking.delete(runtime));
  checking.set(runtime, check);
  const parts = await check;
  const ready = parts.ledger && parts.outbox;
  const headers = { "cache-control": "no-store" };
  return Response.json({ status: ready ? "ready" : "unready", ...parts }, { status: ready ? 200 : 503, headers });
}

async function checkParts({ config: { home, settings }, services: { store } }: Runtime) {
  const access = constants.R_OK | (settings.read_only ? 0 : constants.W_OK);
  const usable = async (folder: string) => {
    await fs.access(folder, access);
    const { bavail, blocks } = await fs.promises.statfs(folder);
    return (await fs.stat(folder)).isDirectory() && (bavail > 0 || blocks === 0);
  };
  // An empty write proves that the lock can be had, and costs no sync.
  const ledger = async () =>
    (await usable(home.data)) && (settings.read_only ? isCurrent(store.db) : store.write(isCurrent));
  const [ledgerWorks, outbox] = await Promise.all([inTime(ledger()), inTime(usable(home.outbox))]);
  return { ledger: ledgerWorks, outbox };
}

function inTime(check: Promise<boolean>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, PATIENCE_MS, false);
    check.then(resolve, () => resolve(false)).finally(() => clearTimeout(timer));
  });
}

export async function metrics(runtime: Runtime): Promise<Response> {
  return (await import("./metrics.js")).renderMetrics(runtime.services);
}
