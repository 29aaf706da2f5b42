// `npm run build`: the bundle, and the library's type declarations.
import { execFileSync } from "node:child_process";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { bundle, root } from "./bundle.js";

await rm(join(root, "dist"), { recursive: true, force: true });
await bundle();
const tsc = join(root, "node_modules/typescript/bin/tsc");
execFileSync(process.execPath, [tsc, "--declaration", "--emitDeclarationOnly"], { cwd: root, stdio: "inherit" });
