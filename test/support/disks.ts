// Small real file systems that a test can fill or make read-only. Root ignores permissions, but not a mount.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import fs from "fs-extra";
import { onTestFinished } from "vitest";
import { requireRoot } from "./daemon.js";

export function mountDisk(folder, megabytes = 16) {
  requireRoot("Mounting a tmpfs");
  fs.ensureDirSync(folder);
  execFileSync("mount", ["-t", "tmpfs", "-o", `size=${megabytes}m`, "tmpfs", folder]);
  onTestFinished(() => void execFileSync("umount", ["--lazy", folder]));
  const ballast = join(folder, ".ballast");
  return {
    /** Takes all the space but `spareBytes`. */
    fill(spareBytes = 0) {
      try {
        fs.writeFileSync(ballast, Buffer.alloc((megabytes + 1) * 1024 * 1024));
      } catch (error) {
        if (error.code !== "ENOSPC") throw error;
      }
      fs.truncateSync(ballast, fs.statSync(ballast).size - spareBytes);
    },
    free: () => fs.removeSync(ballast),
    remount: (mode) => void execFileSync("mount", ["-o", `remount,${mode}`, folder]),
  };
}
