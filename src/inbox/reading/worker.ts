// The read worker: takes one mail or attachment at a time, and loads only the libraries that it needs.
import { serveJobs } from "../../core/worker-queue.js";
import type { Job, ReadAttachment, ReadMail } from "./types.js";

const asBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

serveJobs<Job, ReadMail | ReadAttachment>(async (job) => {
  if (job.kind === "attachment") {
    const { prepareAttachment } = await import("./attachments/attachment.js");
    return prepareAttachment({ ...job, content: asBuffer(job.content) });
  }
  const read = job.kind === "mail" ? (await import("./mail.js")).readMail : (await import("./outline.js")).readOutline;
  return () => read(asBuffer(job.raw));
});
