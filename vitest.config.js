import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

const apart = ["peers", "faults", "install"];
const project = (name, test) => ({ test: { name, testTimeout: 60_000, hookTimeout: 60_000, ...test } });

export default defineConfig({
  test: {
    globalSetup: "test/support/build-first.js",
    // Most tests wait on other processes, so even a small machine can run two files at once.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      project("main", { include: ["test/**/*.test.ts"], exclude: apart.map((name) => `test/${name}/**`) }),
      ...apart.map((name) => project(name, { include: [`test/${name}/**/*.test.ts`], testTimeout: 900_000 })),
    ],
  },
});
