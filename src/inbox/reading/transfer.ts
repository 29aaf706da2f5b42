// Undoes the transfer encodings of RFC 2045, as careless senders write them.

const [TAB, LF, CR, SPACE, EQUALS] = [9, 10, 13, 32, 61];
const HEX = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));

/** Section 6.8. */
export function decodeBase64(body: Buffer): Buffer {
  const whole = body.toString("latin1");
  // A list's footer may follow the data.
  const footer = whole.search(/\n(--|__)/);
  const text = footer < 0 ? whole : whole.slice(0, footer);
  const decoded = Buffer.alloc(Math.ceil(text.length * 0.75));
  let length = 0;
  // Some senders pad every line, and Node stops at the first padding.
  for (let at = 0; at < text.length; ) {
    const next = text.indexOf("=", at) + 1 || text.length;
    length += decoded.write(text.slice(at, next), length, "base64");
    at = next;
  }
  return decoded.subarray(0, length);
}

/** Section 6.7. An `=` that starts no escape stays as it is. A regular expression lost on large bodies. */
export function decodeQuotedPrintable(body: Buffer): Buffer {
  const decoded = Buffer.alloc(body.length);
  const digit = (at: number) => HEX[body[at] ?? 0] ?? Number.NaN;
  let length = 0;
  for (let at = 0; at < body.length; at++) {
    const byte = body[at] ?? 0;
    const escaped = byte === EQUALS ? digit(at + 1) * 16 + digit(at + 2) : Number.NaN;
    if (escaped >= 0) {
      decoded[length++] = escaped;
      at += 2;
      continue;
    }
    let end = at + 1;
    while (byte === EQUALS && (body[end] === SPACE || body[end] === TAB || body[end] === CR)) end++;
    const softBreak = byte === EQUALS && (body[end] === LF || end === body.length);
    if (softBreak) at = end;
    else decoded[length++] = byte;
  }
  return decoded.subarray(0, length);
}
