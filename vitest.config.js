import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

const apart = ["peers", "faults", "install"];
// These run on both engines. The others never reach the ledger, or are about SQLite's file.
const onBoth = [
  ...["access", "agents", "cli", "community", "console", "delivery", "http", "inbox", "inbox/sources"],
  ...["mcp", "outbox", "store", "tasks"],
].map((folder) => `test/${folder}/*.test.ts`);
const project = (name, test) => ({ test: { name, testTimeout: 60_000, hookTimeout: 60_000, ...test } });

export default defineConfig({
  test: {
    globalSetup: "test/support/build-first.js",
    // Most tests wait on other processes, so even a small machine can run two files at once.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      project("main", {
        include: ["test/**/*.test.ts"],
        exclude: [...apart, "postgres"].map((name) => `test/${name}/**`),
      }),
      project("postgres", {
        include: [
          "test/postgres/*.test.ts",
          ...onBoth,
          "test/compose/*.test.ts",
          "test/operator/{export,probes}.test.ts",
        ],
        globalSetup: "test/support/postgres-first.js",
      }),
      ...apart.map((name) => project(name, { include: [`test/${name}/**/*.test.ts`], testTimeout: 900_000 })),
    ],
  },
});
