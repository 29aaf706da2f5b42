// Reads a request's body, up to a limit.
import { MEGABYTE } from "../core/bytes.js";

/** Undefined when it is over the limit. Some excess is read and dropped, or the client would see a reset and no answer. */
export async function readBody(request: Request, limit: number): Promise<string | undefined> {
  const mostRead = limit + 64 * MEGABYTE;
  if (Number(request.headers.get("content-length")) > mostRead) return undefined;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
    size += chunk.length;
    if (size > mostRead) break;
    if (size <= limit) chunks.push(chunk);
  }
  return size > limit ? undefined : Buffer.concat(chunks).toString();
}
