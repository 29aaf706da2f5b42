// Tests start the built command and the built render worker, so dist/ must match the source.
import { bundle } from "../../scripts/bundle.js";

export default async function buildFirst() {
  await bundle();
}
