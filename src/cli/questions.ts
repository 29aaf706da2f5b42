// Questions for a person at a terminal. They go to stderr, which leaves stdout to the command's result.
import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { MailroomError } from "../core/errors.js";
import { say } from "./output.js";

/** Undefined after Ctrl-C or Ctrl-D. */
async function readLine(prompt: string, hidden = false): Promise<string | undefined> {
  const output = hidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  // This turns the terminal's echo off, so it comes before the prompt.
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  if (hidden) process.stderr.write(prompt);
  const closed = new Promise<undefined>((resolve) => terminal.once("close", () => resolve(undefined)));
  const answer = await Promise.race([terminal.question(prompt).catch(() => undefined), closed]);
  terminal.close();
  if (hidden || answer === undefined) process.stderr.write("\n");
  return answer;
}

export async function confirm(question: string): Promise<boolean> {
  return /^y(es)?$/i.test((await readLine(`${question} [y/N] `))?.trim() ?? "");
}

interface Asking {
  /** What an empty answer means. Without it, an answer is needed. */
  fallback?: string;
  hidden?: boolean;
  /** Throws what is wrong with an answer, which is then asked for again. */
  check?(answer: string): unknown;
}

export async function ask(question: string, { fallback, hidden, check }: Asking = {}): Promise<string> {
  for (;;) {
    const line = await readLine(`${question}${hidden ? " (not shown)" : fallback ? ` [${fallback}]` : ""}: `, hidden);
    if (line === undefined) throw new MailroomError("invalid_state", "Stopped. Nothing more was changed.");
    const answer = (hidden ? line : line.trim()) || fallback;
    if (answer === undefined) continue;
    try {
      check?.(answer);
      return answer;
    } catch (error) {
      say((error as Error).message, process.stderr);
    }
  }
}

/** Takes a choice by its number or its name. */
export async function choose<Name extends string>(
  question: string,
  labels: Record<Name, string>,
  fallback?: NoInfer<Name>,
) {
  const names = Object.keys(labels) as Name[];
  const lines = names.map((name, index) =>
    `${String(index + 1).padStart(4)}  ${name.padEnd(15)} ${labels[name]}`.trimEnd(),
  );
  say(["", ...lines, ""].join("\n"), process.stderr);
  const pick = (answer: string): Name => {
    const name = names[Number(answer) - 1] ?? names.find((one) => one === answer.toLowerCase());
    if (name) return name;
    throw new Error(`Give a number from 1 to ${names.length}, or a name.`);
  };
  return pick(await ask(question, { fallback, check: pick }));
}
