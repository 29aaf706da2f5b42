// Holds something up until the test lets it go on.
import { onTestFinished } from "vitest";

/** It opens when the test ends at the latest, so that a failure leaves nothing waiting. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  onTestFinished(() => open());
  return { open, opened };
}
