import { expect, test } from "vitest";
import { createLog } from "../../src/core/log.js";
import { Secrets } from "../../src/core/secrets.js";
import { makeHome, note } from "../support/home.js";
import { overStdio } from "../support/processes.js";

const linesIn = (home) =>
  home.files("logs").flatMap((name) => home.read(`logs/${name}`).split("\n").filter(Boolean).map(JSON.parse));

test("processes that rotate one log at once lose no line and tear none", async () => {
  const home = makeHome();
  const settings = { log_max_mb: 0.001, log_files: 1000, dispatch: "manual" };
  const clients = await Promise.all([1, 2, 3].map(() => overStdio(home, settings)));
  const entries = await Promise.all(
    clients.flatMap(({ call }) => Array.from({ length: 50 }, () => call("email_enqueue", note()))),
  );
  expect(home.files("logs").length).toBeGreaterThan(10);
  expect(
    linesIn(home)
      .flatMap(({ entry }) => entry ?? [])
      .sort(),
  ).toEqual(entries.map(({ id }) => id).sort());
});

test("only the newest rotated logs are kept, and no other file is touched", async () => {
  const home = makeHome();
  home.write("logs/mailroom.mine.log", "");
  const log = createLog(
    { file: home.path("logs/mailroom.log"), level: "info", maxBytes: 10, keptFiles: 2 },
    new Secrets(),
  );
  for (const n of [1, 2, 3, 4, 5]) {
    log.info({ n }, "A line.");
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  expect([linesIn(home).map(({ n }) => n), home.files("logs").length]).toEqual([[4, 5], 3]);
});
