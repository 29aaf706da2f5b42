import { defineConfig } from "vitest/config";

const apart = ["peers", "faults", "install"];
const project = (name, test) => ({ test: { name, testTimeout: 60_000, hookTimeout: 60_000, ...test } });

export default defineConfig({
  test: {
    globalSetup: "test/support/build-first.js",
    projects: [
      project("main", { include: ["test/**/*.test.ts"], exclude: apart.map((name) => `test/${name}/**`) }),
      ...apart.map((name) => project(name, { include: [`test/${name}/**/*.test.ts`], testTimeout: 900_000 })),
    ],
  },
});
