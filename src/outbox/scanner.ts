// Keeps the ledger in step with the outbox folder.
import { join } from "node:path";
import { MEGABYTE } from "../config/schema.js";
import { milliseconds, SECOND } from "../core/clock.js";
import { codeOf, messageOf } from "../core/errors.js";
import { coalesce, inBatches, Signal } from "../core/waiting.js";
import { type KnownFile, knownFiles } from "../store/files.js";
import { liveAccounts } from "../store/relays.js";
import { signatureOf, statIfPresent } from "./folder.js";
import { examineAbsence, examineFile, type Finding, type Recording, type Sighting } from "./intake.js";
import type { Outbox } from "./outbox.js";
import { inCreationOrder, walkOutbox } from "./walk.js";
import { createWatcher } from "./watcher.js";

// Lets a burst of events, such as both halves of a rename, arrive together.
const SETTLE_MS = 10;
const UNWATCHED_RESCAN_MS = 2 * SECOND;
const AFTER_FAULT_MS = 5 * SECOND;
const FILES_PER_COMMIT = 64;

export function createScanner(outbox: Outbox) {
  const { config, store, log } = outbox;
  const root = config.home.outbox;
  const wanted = new Set<string>();
  const resting = new Map<string, string | undefined>();
  const faults = new Map<string, string>();
  const timers = new Map<string, NodeJS.Timeout>();
  const observers = new Set<(finding: Finding, path: string) => void>();
  const watcher = createWatcher(root, (path) => lookAgain(path));
  const afterRescan = new Signal();
  let wantsAll = false;
  let watching = false;
  let stopped = false;

  /** With no path, the whole folder. */
  function lookAgain(path?: string, delayMs = 0): void {
    if (stopped) return;
    if (delayMs > 0) {
      later(`path:${path}`, delayMs, () => lookAgain(path));
      return;
    }
    if (path === undefined) wantsAll = true;
    else wanted.add(path);
    if (timers.has("settle")) return;
    later("settle", SETTLE_MS, () =>
      run().catch((error) => {
        log.error({}, `The outbox could not be read: ${messageOf(error)}`);
        lookAgain(undefined, AFTER_FAULT_MS);
      }),
    );
  }

  function later(name: string, delayMs: number, action: () => void): void {
    clearTimeout(timers.get(name));
    const fire = () => {
      timers.delete(name);
      action();
    };
    timers.set(name, setTimeout(fire, delayMs).unref());
  }

  const run = coalesce(async () => {
    if (stopped || config.settings.read_only) return;
    const [all, named] = [wantsAll, [...wanted]];
    wantsAll = false;
    wanted.clear();
    const paths = all ? await listAll() : named;
    const known = await knownFiles(store.db, all ? undefined : paths);
    const { changed, missing } = await compare(all ? new Set([...paths, ...known.keys()]) : paths, known);
    if (changed.length > 0 && !config.relay && (await liveAccounts(store.db, outbox.clock.now())).length > 0) {
      // Capturing them would keep them from the process that can really send them.
      lookAgain(undefined, UNWATCHED_RESCAN_MS);
      return;
    }
    for (const batch of bySize(inCreationOrder(root, changed))) {
      if (stopped) return;
      const examined = await Promise.all(batch.map((sighting) => examine(sighting)));
      await Promise.all(batch.map((sighting, index) => record(sighting, examined[index] ?? {})));
      store.announce();
    }
    // After the new files, so that a rename is seen as one and not as a deletion.
    for (const batch of inBatches(missing, FILES_PER_COMMIT)) {
      await Promise.all(batch.map((path) => store.write(examineAbsence(outbox, path))));
      store.announce();
    }
  });

  async function listAll(): Promise<string[]> {
    let watched = true;
    const paths = await walkOutbox(
      outbox,
      (folder) => {
        if (watching && !stopped && !watcher.watchFolder(folder)) watched = false;
      },
      noteFault,
    );
    const interval = milliseconds(config.settings.rescan_seconds);
    if (watching) later("rescan", watched ? interval : Math.min(interval, UNWATCHED_RESCAN_MS), lookAgain);
    afterRescan.raise();
    return paths;
  }

  async function compare(paths: Iterable<string>, known: Map<string, KnownFile>) {
    const changed: Sighting[] = [];
    const missing: string[] = [];
    let looks = 0;
    for (const path of paths) {
      if (++looks % 1000 === 0) await new Promise(setImmediate);
      let stats: Sighting["stats"] | undefined;
      try {
        stats = statIfPresent(join(root, path));
      } catch (error) {
        noteFault(path, error);
        continue;
      }
      const file = known.get(path);
      if (!stats?.isFile() && file?.close_at === null) missing.push(path);
      if (!stats) resting.delete(path);
      else if (signatureOf(stats) === file?.signature || signatureOf(stats) === resting.get(path)) continue;
      else if (stats.isFile()) changed.push({ path, stats });
      else if (!stats.isDirectory()) note({ path, stats }, { resting: "it is a link or a device, not a plain file" });
      else if (!file) lookAgain();
    }
    return { changed, missing };
  }

  function examine(sighting: Sighting): Promise<Recording | Finding> {
    return examineFile(outbox, sighting).catch(afterFault);
  }

  async function record(sighting: Sighting, examined: Recording | Finding): Promise<void> {
    const isRecording = typeof examined === "function";
    note(sighting, isRecording ? await store.write(examined).catch(afterFault) : examined);
  }

  function afterFault(error: unknown): Finding {
    if (codeOf(error) === "ENOENT") return { againMs: SETTLE_MS };
    return { againMs: AFTER_FAULT_MS, fault: messageOf(error) };
  }

  /** One path that cannot be read stops no other, and is logged once. */
  function noteFault(path: string, error: unknown): void {
    const fault = `outbox/${path} stays where it is, and will be tried again: ${messageOf(error)}`;
    if (faults.get(path) !== fault) log.warn({ file: path }, fault);
    faults.set(path, fault);
    for (const observer of observers) observer({ fault }, path);
  }

  function note({ path, stats }: Sighting, finding: Finding): void {
    const fields = { file: path, entry: finding.entryId };
    if (finding.againMs) lookAgain(path, finding.againMs);
    if (finding.fault) {
      noteFault(path, finding.fault);
      return;
    }
    faults.delete(path);
    if (finding.refusal) log.warn(fields, `outbox/${path} failed: ${finding.refusal}`);
    if (finding.resting) {
      resting.set(path, signatureOf(stats));
      log.info(fields, `outbox/${path} is left alone: ${finding.resting}.`);
    }
    for (const warning of finding.warnings ?? []) log.warn(fields, `outbox/${path}: ${warning}`);
    for (const observer of observers) observer(finding, path);
  }

  return {
    lookAgain,
    afterRescan,
    /** Resolves when all that the folder held at the call has been looked at. */
    async scan(observer?: (finding: Finding, path: string) => void): Promise<void> {
      if (observer) observers.add(observer);
      wantsAll = true;
      await run().finally(() => observer && observers.delete(observer));
    },
    watch(): void {
      watching = true;
      lookAgain();
    },
    async stop(): Promise<void> {
      stopped = true;
      watcher.close();
      await run().catch(() => {});
      for (const timer of timers.values()) clearTimeout(timer);
    },
  };
}

/** Batches that share a commit, and that fit in memory together. */
function* bySize(sightings: Sighting[]): Generator<Sighting[]> {
  let batch: Sighting[] = [];
  let bytes = 0;
  for (const sighting of sightings) {
    batch.push(sighting);
    bytes += Number(sighting.stats.size);
    if (batch.length < FILES_PER_COMMIT && bytes < 8 * MEGABYTE) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
