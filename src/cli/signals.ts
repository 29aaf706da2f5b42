// SIGTERM and SIGINT: the first asks to finish what is under way, and the second to cut it short.

export function watchSignals(): { stopping: Promise<void>; asked: AbortSignal; insisted: AbortController } {
  const asked = new AbortController();
  const insisted = new AbortController();
  const stopping = new Promise<void>((resolve) => asked.signal.addEventListener("abort", () => resolve()));
  let askedAt = 0;
  const onSignal = () => {
    // npm passes on the signal that the terminal has already sent to both of us.
    if (asked.signal.aborted && performance.now() - askedAt > 500) insisted.abort();
    if (!asked.signal.aborted) askedAt = performance.now();
    asked.abort();
  };
  for (const name of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(name, onSignal);
  return { stopping, asked: asked.signal, insisted };
}
