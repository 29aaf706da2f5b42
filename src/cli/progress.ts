// A progress bar on stderr, for a terminal only, and only once the work has taken a while.
import { isTerminal } from "./output.js";

const FIRST_AFTER_MS = 500;
const FRAME_MS = 100;
const CELLS = 24;
const CLEAR_LINE = "\r\x1b[K";

export function createProgress(stream: NodeJS.WriteStream = process.stderr) {
  const wanted = isTerminal(stream);
  const startedAt = performance.now();
  let state = { label: "", done: 0, total: 0 };
  let drawn = false;

  function draw(): void {
    const elapsed = performance.now() - startedAt;
    if (elapsed < FIRST_AFTER_MS) return;
    const { label, done, total } = state;
    // With no total, a block moves along the bar.
    const from = total ? 0 : Math.floor(elapsed / FRAME_MS) % CELLS;
    const to = total ? (CELLS * done) / total : from + 3;
    const bar = Array.from({ length: CELLS }, (_, cell) => (cell >= from && cell + 1 <= to ? "█" : "░")).join("");
    const line = `${label} ${bar} ${total ? `${done}/${total} ` : ""}${Math.floor(elapsed / 1000)} s`;
    // The cursor goes back to the start, so that a warning overwrites the bar.
    stream.write(`${CLEAR_LINE}${line.slice(0, (stream.columns || 80) - 1)}\r`);
    drawn = true;
  }
  const timer = wanted ? setInterval(draw, FRAME_MS).unref() : undefined;

  return {
    wanted,
    show(label: string, done = 0, total = 0): void {
      state = { label, done, total };
    },
    end(): void {
      clearInterval(timer);
      if (drawn) stream.write(CLEAR_LINE);
      drawn = false;
    },
  };
}
