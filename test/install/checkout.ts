// The project as a newcomer gets it: no dependencies, no build and no home.
import { tmpdir } from "node:os";
import { join } from "node:path";
import fs from "fs-extra";
import { succeed } from "../support/commands.js";
import { ROOT } from "../support/processes.js";

/** Gives a function for paths in a new folder, which a hook of the calling file must remove. */
export function scratchFolder() {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "mailroom-install-")));
  return (...parts) => join(root, ...parts);
}

/** A repository of the work tree as it stands, so that changes are tested before they are committed. */
export async function snapshotRepository(folder) {
  const list = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const names = (await succeed("git", list, { cwd: ROOT })).split("\0");
  for (const name of names.filter((name) => name && fs.existsSync(join(ROOT, name)))) {
    fs.copySync(join(ROOT, name), join(folder, name));
  }
  const env = { GIT_CONFIG_GLOBAL: "/dev/null" };
  const git = (...args) =>
    succeed("git", ["-c", "user.name=Test", "-c", "user.email=test@x.test", ...args], { cwd: folder, env });
  await git("init");
  await git("add", "--all");
  await git("commit", "--message", "Snapshot");
}

export function npm(cwd, ...args) {
  return succeed("npm", args, { cwd, env: { npm_config_prefer_offline: "true" } });
}
