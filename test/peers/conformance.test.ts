import { join } from "node:path";
import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { makeHome } from "../support/home.js";
import { ROOT, serve } from "../support/processes.js";

// The suite's other scenarios call fixture tools that only its own example server has.
const SCENARIOS = [
  "server-initialize",
  "ping",
  "tools-list",
  "server-sse-multiple-streams",
  "dns-rebinding-protection",
];

test.each(SCENARIOS)("the server passes the MCP conformance scenario %s", async (scenario) => {
  const home = makeHome();
  const { url } = await serve(home, {}, ["--no-auth"]);
  const suite = join(ROOT, "node_modules/.bin/conformance");
  const report = await succeed(suite, ["server", "--url", url, "--scenario", scenario], { cwd: home.root });
  // A scenario that checked nothing, or only warned, also exits with 0.
  expect(report).toMatch(/Passed: ([1-9]\d*)\/\1, 0 failed, 0 warnings/);
});
