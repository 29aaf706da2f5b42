import { expect, test } from "vitest";
import { inLanes } from "../../src/core/waiting.js";

test("lanes start jobs in order, never too many, and a failure frees its lane", async () => {
  const run = inLanes(2);
  const started = [];
  let [running, most] = [0, 0];
  const job = (n) => async () => {
    started.push(n);
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
    if (n < 2) throw new Error("failed");
  };
  const results = await Promise.allSettled([0, 1, 2, 3, 4].map((n) => run(job(n))));
  expect(results.map(({ status }) => status === "fulfilled")).toEqual([false, false, true, true, true]);
  expect([started, most]).toEqual([[0, 1, 2, 3, 4], 2]);
});
