import { afterEach, expect, test, vi } from "vitest";
import { paint, say, table } from "../../src/cli/output.js";
import { createProgress } from "../../src/cli/progress.js";
import { cutToWidth } from "../../src/cli/width.js";
import { makeHome, note } from "../support/home.js";
import { run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

afterEach(() => vi.unstubAllEnvs().useRealTimers());

function written(isTTY, write, env = {}) {
  for (const [name, value] of Object.entries({ NO_COLOR: "", TERM: "xterm", ...env })) vi.stubEnv(name, value);
  const chunks = [];
  write({ isTTY, write: (text) => chunks.push(text) });
  return chunks.join("");
}

test("columns stay aligned past wide, combined, coloured and control characters", () => {
  const rows = ["会议", "e\u0301", "👩‍👩‍👧", paint("red", "ab"), "\x07", "a\nb"].map((cell) => [cell, "|"]);
  expect(written(false, (stream) => say(table(rows), stream)).split("\n")).toEqual([
    ...["会议   |", "e\u0301      |", "👩‍👩‍👧     |", "ab     |", "\\u{7}  |", "a b    |", ""],
  ]);
  expect([cutToWidth("会议会议", 6), cutToWidth("🎉🎉🎉", 4), cutToWidth("会议", 4)]).toEqual(["会议…", "🎉…", "会议"]);
});

test("colour is for a terminal without NO_COLOR, and a mail's own escape codes never are", () => {
  const write = (stream) => say(`${paint("red", "failed")} \x1b[2J`, stream);
  expect(written(true, write)).toBe("\x1b[31mfailed\x1b[0m \\u{1b}[2J\n");
  for (const text of [
    written(false, write),
    written(true, write, { NO_COLOR: "1" }),
    written(true, write, { TERM: "dumb" }),
  ])
    expect(text).toBe("failed \\u{1b}[2J\n");
});

test("the progress bar shows on a terminal once the work is long, and is wiped", () => {
  vi.useFakeTimers();
  const lasting = (ms) => (stream) => {
    const progress = createProgress(stream);
    progress.show("Sending", 5, 10);
    vi.advanceTimersByTime(ms);
    progress.end();
  };
  expect(written(true, lasting(1000)).split("\r\x1b[K").slice(-2)).toEqual([
    `Sending ${"█".repeat(12)}${"░".repeat(12)} 5/10 1 s\r`,
    "",
  ]);
  expect([written(true, lasting(200)), written(false, lasting(1000))]).toEqual(["", ""]);
});

test("a flush that times out says so, and reports what became of the attempt in flight", async () => {
  const [home, smtp] = [
    makeHome(),
    await startSmtp({ hooks: { onData: () => new Promise((resolve) => setTimeout(resolve, 6000)) } }),
  ];
  for (const name of ["a", "b", "c"]) home.drop(`${name}.json`, note());
  const { code, stdout } = await run(home, ["flush", "--timeout", "5"], { smtp_url: smtp.url, smtp_connections: 1 });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^2 pending, 1 sent\.\nThe timeout of 5 s ran out/)]);
  expect([smtp.received.length, home.files("outbox/sent").length]).toEqual([1, 1]);
});
