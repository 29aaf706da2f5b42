// `npm run bench [NAME…]`: each measure beside its peer, in one run. It exits with 1 if a target is missed.
import { cpus, totalmem } from "node:os";
import { backlog } from "./backlog.js";
import { largeHome } from "./large-home.js";
import { attachments, digest, idle } from "./loads.js";
import { startUp } from "./start-up.js";
import { distantServer, onPostgres, throughput } from "./throughput.js";
import { waiting } from "./waiting.js";

// The backlog is last because it deletes many files, which slows the making of others for minutes.
const MEASURES = {
  ...{ throughput, "start-up": startUp, "large-home": largeHome, waiting },
  ...{ delay: distantServer, postgres: onPostgres, idle, digest, attachments, backlog },
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
const unknown = names.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown) {
  console.error(`There is no measure "${unknown}". There are: ${Object.keys(MEASURES).join(", ")}.`);
  process.exit(2);
}

const figure = (value) => (Number.isFinite(value) ? Number(value.toPrecision(3)).toLocaleString("en") : "");

console.log(`${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}\n`);
console.log("| Measure | Figure | Beside | Its figure | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |");
let missed = false;
for (const name of names) {
  for (const { measure, ours, theirs, beside, atLeast, atMost } of await MEASURES[name]()) {
    const ratio = ours / theirs;
    const misses = ratio < atLeast || ratio > atMost;
    missed ||= misses;
    const target = (atLeast ? `≥ ${atLeast}` : atMost ? `≤ ${atMost}` : "") + (misses ? ", **missed**" : "");
    console.log(`| ${[measure, figure(ours), beside, figure(theirs), figure(ratio), target].join(" | ")} |`);
  }
}
process.exit(missed ? 1 : 0);
