// `npm run bench [NAME…]`: each measure beside its peer, in one run. It exits with 1 if a target is missed.
import { cpus, totalmem } from "node:os";
import { startUp } from "./start-up.js";
import { throughput } from "./throughput.js";

const MEASURES = { throughput, "start-up": startUp };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
const unknown = names.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown) throw new Error(`There is no measure "${unknown}". There are: ${Object.keys(MEASURES).join(", ")}.`);

const figure = (value) => (value === undefined ? "" : Number(value.toPrecision(3)).toLocaleString("en"));

console.log(`${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}\n`);
console.log("| Measure | Mailroom | Beside | Ratio | Target |\n| --- | --- | --- | --- | --- |");
let missed = false;
for (const name of names) {
  for (const { measure, ours, theirs, atLeast, atMost } of await MEASURES[name]()) {
    const ratio = theirs && ours / theirs;
    const misses = ratio < atLeast || ratio > atMost;
    missed ||= misses;
    const target = (atLeast ? `≥ ${atLeast}` : atMost ? `≤ ${atMost}` : "") + (misses ? ", missed" : "");
    console.log(`| ${measure} | ${figure(ours)} | ${figure(theirs)} | ${figure(ratio)} | ${target} |`);
  }
}
process.exit(missed ? 1 : 0);
