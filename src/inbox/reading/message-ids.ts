// Finds Message-IDs in headers as real software writes them.
import { withoutComments } from "./fields.js";

const ID = /^[!-;=?-~]{1,900}$/;

/** With angle brackets, in order, each once. Phrases and comments (RFC 5322 section 4.5.4) are passed over. */
export function findMessageIds(value: string): string[] {
  const bracketed = (text: string) =>
    [...text.matchAll(/<([^<>]*)>/g)].map(([, id = ""]) => asPrintable(id.replace(/[ \t]/g, "")));
  const bare = withoutComments(value);
  const readings = [bracketed(bare), bracketed(value), bare.split(/[\s,<>]+/).filter((word) => word.includes("@"))];
  const ids = readings.map((found) => found.filter((id) => ID.test(id))).find((found) => found.length) ?? [];
  return [...new Set(ids)].map((id) => `<${id}>`);
}

/** Some senders give their own id neither brackets nor a domain. */
export function ownMessageId(value: string): string | null {
  return findMessageIds(value)[0] ?? (ID.test(value) ? `<${value}>` : null);
}

// RFC 6532 allows UTF-8 in an id. Escaped the same way everywhere, it still joins its thread.
function asPrintable(id: string): string {
  return id.replace(/[^!-~]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, "0").toUpperCase()}`);
}
