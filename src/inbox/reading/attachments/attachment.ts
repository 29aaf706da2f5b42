// Reads an attachment.
import type { Attachment, ReadAttachment } from "../types.js";

export async function prepareAttachment(_part: Attachment): Promise<() => ReadAttachment> {
  return () => ({ kind: "other", reason: "This type of file cannot be read as text." });
}
