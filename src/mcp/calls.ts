// One client's tool calls that are under way.
import { setMaxListeners } from "node:events";
import { runTool, type ToolResult } from "./catalogue.js";
import type { Call, Tool } from "./tool.js";

type ProgressToken = string | number;

/** What an SDK has for one request. */
interface Exchange extends Pick<Call, "session" | "signal"> {
  progressToken: ProgressToken | undefined;
  notify(notification: {
    method: "notifications/progress";
    params: { progressToken: ProgressToken; progress: number; total: number };
  }): Promise<void>;
  ask?(question: string, signal: AbortSignal): ReturnType<NonNullable<Call["askPerson"]>>;
}

export function createCalls(tools: Tool[]) {
  const running = new Set<Promise<unknown>>();
  const leaving = new AbortController();
  setMaxListeners(0, leaving.signal);

  return {
    run(
      asked: { name: string; arguments?: unknown },
      { session, signal, progressToken, notify, ask }: Exchange,
    ): Promise<ToolResult> {
      const waits = new AbortController();
      const endWaits = () => waits.abort();
      for (const cause of [signal, leaving.signal]) cause.addEventListener("abort", endWaits);
      if (leaving.signal.aborted) endWaits();
      const call: Omit<Call, "attach"> = { session, signal: waits.signal };
      if (progressToken !== undefined) {
        call.onProgress = (progress, total) =>
          notify({ method: "notifications/progress", params: { progressToken, progress, total } }).catch(() => {});
      }
      if (ask) call.askPerson = (question) => ask(question, waits.signal);
      const result = runTool(tools, asked.name, asked.arguments, call).finally(() => {
        running.delete(result);
        leaving.signal.removeEventListener("abort", endWaits);
      });
      running.add(result);
      return result;
    },
    isBusy: () => running.size > 0,
    /** Resolves once the calls under way are answered. Any that still wait after `patienceMs` stop waiting. */
    async finish(patienceMs: number): Promise<void> {
      const timer = setTimeout(() => leaving.abort(), patienceMs);
      do {
        await Promise.all(running);
        await new Promise(setImmediate);
      } while (running.size > 0);
      clearTimeout(timer);
    },
  };
}
