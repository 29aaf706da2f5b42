// Runs each example as a user would, in an environment that is set up to send real mail.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { succeed } from "./support/commands.js";
import { makeHome } from "./support/home.js";
import { ROOT, variables } from "./support/processes.js";
import { startSmtp } from "./support/smtp.js";

const prints =
  (...lines) =>
  (output) =>
    expect(output.trim().split("\n")).toEqual(lines);

const EXAMPLES = {
  "hub-and-spoke.js": prints(
    "counter@agents.localhost completed: 7 words",
    "measurer@agents.localhost completed: 35 characters",
    "2 results, 0 open",
  ),
  "pipeline.js": prints("source: [3, null, 4, 5]", "cleaner: [3,4,5]", "summer: 12"),
  "shared-thread.js": prints(
    "[COLLAB] Move the archive? has 3 participants",
    "chair: Please give your view.",
    "security: Only if it stays encrypted. (I have read 1.)",
    "finance: It halves the bill. (I have read 2.)",
  ),
  "escalation.js"(output) {
    expect(output).toMatch(
      /^supervisor got ESCALATION:backup \[L1\]\noncall@example.com got ESCALATION:restore \[L2\]/,
    );
    expect(output).toContain("has passed with no result from worker@agents.localhost");
    expect(output.trim().split("\n").slice(-3)).toEqual([
      "restore, level 1, supervisor@agents.localhost: no answer",
      "restore, level 2, oncall@example.com: no answer",
      "backup, level 1, supervisor@agents.localhost: acknowledged",
    ]);
  },
  "callback.js": prints(
    'publisher got "RESULT:q3 Market analysis" from analyst: Sales rose by 12%.',
    "requester sees it completed",
  ),
  "scheduled-report.js"(output) {
    const [, due, dated] = output.match(/due at (\S+)\.\d+Z.*got \[Daily Report\] \S+, dated (\S+)\.\d+Z/s);
    expect(dated >= due).toBe(true);
    expect(output).toMatch(/A second run is the same entry.*Requests: 18,204/s);
  },
  "mail-command.js": prints(
    'ignored "Urgent" from admin@example.com (verified: false)',
    'ops got "Re: Add these": Result: 42',
  ),
  "severity-fan-out.js": prints(
    "logger: Deploy finished, Disk at 85%, Database down",
    "triage: Disk at 85%, Database down",
    "oncall@example.com: Database down",
  ),
};

test.each(Object.entries(EXAMPLES))("%s shows its pattern, and sends no real mail", async (name, check) => {
  const [home, smtp] = [makeHome(), await startSmtp()];
  const env = variables(home, { smtp_url: smtp.url });
  check(await succeed(process.execPath, [join(ROOT, "examples", name)], { env, cwd: home.root }));
  expect([smtp.state.connections, readdirSync(home.root)]).toEqual([0, []]);
});

test("every example is run here and is in the index", () => {
  const programs = readdirSync(join(ROOT, "examples")).filter((name) => name.endsWith(".js"));
  expect(programs.sort()).toEqual([...Object.keys(EXAMPLES), "demo.js", "team.js"].sort());
  for (const name of programs) expect(readFileSync(join(ROOT, "examples/README.md"), "utf8")).toContain(`(${name})`);
});
