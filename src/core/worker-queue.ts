// Runs jobs one at a time in a worker thread, and replaces a worker that overruns or dies.
import { join } from "node:path";
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker, workerData } from "node:worker_threads";
import { codeOf, messageOf } from "./errors.js";
import { packageRoot } from "./package.js";

export interface WorkerPlan {
  /** The bundled worker, from the package's root. It must call `serveJobs`. */
  file: string;
  /** The worker finds this as `workerData.options`. */
  options?: unknown;
  heapMb: number;
  /** Buffers lie outside the heap. When set, a job is ended once the whole process has grown by this much. */
  growthMb?: number;
  /** Called on this thread before each worker starts. */
  beforeStart?: () => void;
}

export interface WorkerQueue<Job, Output> {
  /** Rejects only with a WorkerFault. Time spent waiting or loading does not count. */
  run(job: Job, seconds: number): Promise<Output>;
  /** Finishes the jobs already asked for, then ends the worker. */
  close(): Promise<void>;
}

/** The message ends a sentence that begins "The worker". */
export class WorkerFault extends Error {
  constructor(
    readonly kind: "time" | "memory" | "stopped" | "threw",
    message: string,
  ) {
    super(message);
  }
}

type Reply = { type: "started" } | { type: "done"; output: unknown } | { type: "threw"; message: string };

interface Thread {
  worker: Worker;
  port: MessagePort;
  ended: boolean;
}

const START_UP_SECONDS = 60;
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const GROWTH_CHECK_MS = 100;

export function createWorkerQueue<Job, Output>(plan: WorkerPlan): WorkerQueue<Job, Output> {
  let thread: Thread | undefined;
  let last: Promise<unknown> = Promise.resolve();

  function enqueue<Result>(step: () => Promise<Result>): Promise<Result> {
    const result = last.then(step);
    last = result.then(ignore, ignore);
    return result;
  }

  return {
    run: (job, seconds) =>
      enqueue(async () => {
        try {
          if (!thread || thread.ended) thread = startThread(plan);
          return (await runJob(thread, job, seconds, plan)) as Output;
        } catch (error) {
          throw error instanceof WorkerFault ? error : new WorkerFault("stopped", `failed (${messageOf(error)})`);
        }
      }),
    close: () =>
      enqueue(async () => {
        if (thread && !thread.ended) await endThread(thread);
      }),
  };
}

/** The worker's side. `prepare` loads what a job needs, off the clock, and returns the work to be timed. */
export function serveJobs<Job, Output>(prepare: (job: Job) => Promise<() => Output | Promise<Output>>): void {
  const { port } = workerData as { port: MessagePort };
  const reply = (message: Reply) => port.postMessage(message);
  port.on("message", async (job: Job) => {
    try {
      const work = await prepare(job);
      reply({ type: "started" });
      reply({ type: "done", output: await work() });
    } catch (error) {
      reply({ type: "threw", message: messageOf(error) });
    }
  });
}

function ignore(): void {}

function startThread({ file, options, heapMb, beforeStart }: WorkerPlan): Thread {
  beforeStart?.();
  const { port1: port, port2 } = new MessageChannel();
  const worker = new Worker(join(packageRoot, file), {
    workerData: { options, port: port2 },
    transferList: [port2],
    // A full stack in native code would end the whole process.
    resourceLimits: { maxOldGenerationSizeMb: heapMb, stackSizeMb: 16 },
    // The host's flags (--input-type, loaders) can break a worker, and its variables hold secrets.
    execArgv: [],
    env: {},
    // Kept apart and never read: the process's stdout carries MCP.
    stdout: true,
  });
  const thread = { worker, port, ended: false };
  const markEnded = () => {
    thread.ended = true;
  };
  // While a job runs, its timer keeps the process alive.
  worker.on("error", markEnded).on("exit", markEnded).unref();
  return thread;
}

function endThread(thread: Thread): Promise<number> {
  thread.ended = true;
  thread.port.close();
  return thread.worker.terminate();
}

function runJob(thread: Thread, job: unknown, seconds: number, { heapMb, growthMb }: WorkerPlan): Promise<unknown> {
  const { worker, port } = thread;
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    let gauge: NodeJS.Timeout | undefined;

    function allow(limit: number, kind: WorkerFault["kind"], message: string) {
      clearTimeout(timer);
      const expire = () => {
        // A busy main thread runs its timers before it reads a reply that came in time.
        const waiting = receiveMessageOnPort(port);
        if (waiting) onReply(waiting.message);
        else abandon(new WorkerFault(kind, message));
      };
      timer = setTimeout(expire, Math.min(limit * 1000, LONGEST_TIMER_MS));
    }

    function watchGrowth(megabytes: number) {
      const ceiling = process.memoryUsage.rss() + megabytes * 2 ** 20;
      gauge = setInterval(() => {
        if (process.memoryUsage.rss() > ceiling) abandon(outOfMemory(megabytes));
      }, GROWTH_CHECK_MS);
    }

    function release() {
      clearTimeout(timer);
      clearInterval(gauge);
      port.off("message", onReply);
      worker.off("error", onDeath).off("exit", onDeath);
    }

    function abandon(fault: WorkerFault) {
      release();
      // Not awaited: a thread inside native code ends only when that code returns.
      void endThread(thread);
      reject(fault);
    }

    function onReply(reply: Reply) {
      if (reply.type === "started") {
        if (growthMb) watchGrowth(growthMb);
        return allow(seconds, "time", `took longer than the limit of ${seconds} second${seconds === 1 ? "" : "s"}`);
      }
      release();
      if (reply.type === "done") resolve(reply.output);
      else reject(new WorkerFault("threw", `failed (${reply.message})`));
    }

    function onDeath(cause: unknown) {
      const full = codeOf(cause) === "ERR_WORKER_OUT_OF_MEMORY";
      abandon(full ? outOfMemory(heapMb) : new WorkerFault("stopped", `stopped (${messageOf(cause)})`));
    }

    port.postMessage(job);
    port.on("message", onReply);
    worker.on("error", onDeath).on("exit", onDeath);
    allow(START_UP_SECONDS, "stopped", `did not start within ${START_UP_SECONDS} seconds`);
  });
}

function outOfMemory(megabytes: number): WorkerFault {
  return new WorkerFault("memory", `needed more than the limit of ${megabytes} MB of memory`);
}
