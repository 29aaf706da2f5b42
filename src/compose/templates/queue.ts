// Runs render jobs one at a time in a worker thread, and replaces a worker that overruns or dies.
import { createRequire } from "node:module";
import { join } from "node:path";
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";
import { codeOf, MailroomError, messageOf } from "../../core/errors.js";
import { packageRoot } from "../../core/package.js";
import type { Job, Jobs, RendererOptions, Reply } from "./jobs.js";
import { MEGABYTE, RenderTimeout } from "./limits.js";

interface Allowance {
  /** What is being rendered, as the opening words of an error. */
  subject: string;
  seconds: number;
}

interface Thread {
  worker: Worker;
  port: MessagePort;
  ended: boolean;
}

const START_UP_SECONDS = 60;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function createRenderQueue(options: RendererOptions) {
  const heapMb = Math.max(512, Math.ceil((options.renderBytes / MEGABYTE) * 32));
  let thread: Thread | undefined;
  let last: Promise<unknown> = Promise.resolve();

  function enqueue<Result>(step: () => Promise<Result>): Promise<Result> {
    const result = last.then(step);
    last = result.then(ignore, ignore);
    return result;
  }

  return {
    run<Kind extends keyof Jobs>(kind: Kind, input: Jobs[Kind]["input"], allowance: Allowance) {
      return enqueue(() => {
        if (!thread || thread.ended) thread = startThread(options, heapMb);
        return runJob(thread, { kind, input }, allowance, heapMb) as Promise<Jobs[Kind]["output"]>;
      });
    },
    close: () =>
      enqueue(async () => {
        if (thread && !thread.ended) await endThread(thread);
      }),
  };
}

function ignore(): void {}

/**
 * Node unloads a native add-on with the last thread that loaded it, and css-inline then crashes the process when the
 * next worker loads it. Held by this thread too, it is never unloaded.
 */
function holdCssInline(): void {
  try {
    createRequire(import.meta.url)("@css-inline/css-inline");
  } catch {
    // The worker meets the same fault and reports it, for those jobs that need the add-on.
  }
}

function startThread(options: RendererOptions, heapMb: number): Thread {
  holdCssInline();
  const { port1: port, port2 } = new MessageChannel();
  const worker = new Worker(join(packageRoot, "dist/render-worker.js"), {
    workerData: { options, port: port2 },
    transferList: [port2],
    // css-inline recurses in native code, where a full stack would end the whole process.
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

function runJob(thread: Thread, job: Job, { subject, seconds }: Allowance, heapMb: number): Promise<unknown> {
  const { worker, port } = thread;
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;

    function allow(limit: number, fault: () => MailroomError) {
      clearTimeout(timer);
      const expire = () => {
        // A busy main thread runs its timers before it reads a reply that came in time.
        const waiting = receiveMessageOnPort(port);
        if (waiting) onReply(waiting.message);
        else abandon(fault());
      };
      timer = setTimeout(expire, Math.min(limit * 1000, LONGEST_TIMER_MS));
    }

    function release() {
      clearTimeout(timer);
      port.off("message", onReply);
      worker.off("error", onDeath).off("exit", onDeath);
    }

    function abandon(error: MailroomError) {
      release();
      // Not awaited: a thread inside native code ends only when that code returns.
      void endThread(thread);
      reject(error);
    }

    function onReply(reply: Reply) {
      if (reply.type === "started") return allow(seconds, () => new RenderTimeout(subject, seconds));
      release();
      if (reply.type === "done") resolve(reply.output);
      else if (reply.type === "overran") reject(new RenderTimeout(subject, seconds));
      else reject(new MailroomError(reply.code, reply.message));
    }

    function onDeath(cause: unknown) {
      abandon(
        codeOf(cause) === "ERR_WORKER_OUT_OF_MEMORY"
          ? new MailroomError(
              "too_large",
              `${subject} needs more than the ${heapMb} MB of memory that one render may use ` +
                "(at least 512 MB, or 32 times MAILROOM_MAX_RENDER_MB). Make it smaller.",
            )
          : workerFault(`stopped (${messageOf(cause)})`),
      );
    }

    port.on("message", onReply);
    worker.on("error", onDeath).on("exit", onDeath);
    allow(START_UP_SECONDS, () => workerFault(`did not start within ${START_UP_SECONDS} seconds`));
    port.postMessage(job);
  });
}

function workerFault(what: string): MailroomError {
  return new MailroomError("internal_error", `The render worker ${what}.`, { retryable: true });
}
