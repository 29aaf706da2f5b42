// Tells an open page that the ledger has changed. It says nothing else: the page asks for itself again.
import type { Context } from "hono";
import { SECOND } from "../core/clock.js";
import { Alarm, type Signal } from "../core/waiting.js";

export function changeStream(c: Context, changes: Signal): Response {
  // Nobody would read or cancel the body of a HEAD.
  if (c.req.method === "HEAD") return c.body(null);
  const news = Buffer.from("data: changed\n\n");
  let stop = () => {};
  const stream = new ReadableStream<Uint8Array>({
    start(controller) {
      // A busy queue changes many times a second, and a page need not.
      const alarm = new Alarm(() => controller.desiredSize && controller.enqueue(news));
      const stopListening = changes.listen(() => alarm.ringIn(SECOND));
      stop = () => {
        stopListening();
        alarm.cancel();
      };
      // Something may have changed between the page and this request.
      alarm.ringIn(SECOND);
      controller.enqueue(Buffer.from(": open\n\n"));
    },
    cancel: () => stop(),
  });
  return c.body(stream, 200, { "content-type": "text/event-stream", "x-accel-buffering": "no" });
}
