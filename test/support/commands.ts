// Runs other programs as a user's shell would.
import { execFile } from "node:child_process";
import { expect } from "vitest";

/** This process's variables, without Mailroom's settings or what `npm run` and vitest add. */
export function shellVariables(added = {}) {
  const isInherited = (name) =>
    !/^(MAILROOM_|npm_|VITEST|NODE_ENV$|INIT_CWD$)/.test(name) || /^npm_config_(registry|cafile)$/.test(name);
  const PATH = process.env.PATH.split(":").filter((folder) => !folder.includes("node_modules"));
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => isInherited(name))),
    PATH: PATH.join(":"),
    NO_COLOR: "1",
    ...added,
  };
}

export function attempt(command, args, { cwd, env, input = "" } = {}) {
  return new Promise((resolve) => {
    const options = { cwd, env: shellVariables(env), maxBuffer: 64_000_000, timeout: 600_000 };
    const child = execFile(command, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

/** Expects exit code 0, and gives what the program printed. */
export async function succeed(command, args, options) {
  const { code, stdout, stderr } = await attempt(command, args, options);
  expect(code, `${command} ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}
