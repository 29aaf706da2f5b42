// Splits a mail into its tree of parts (RFC 2045, RFC 2046). postal-mime's parser lost because it gives no tree:
// it joins alternatives and decodes text by its label, and reading must choose between parts and doubt labels.
import { decodeWords } from "postal-mime";
import { decodeBytes, mendWestern } from "./charset.js";
import { type Field, firstValue, type Parameterised, parseParameters, splitHeader } from "./fields.js";
import type { Findings } from "./findings.js";
import { LIMITS } from "./limits.js";
import { decodeBase64, decodeQuotedPrintable } from "./transfer.js";

export interface MimePart {
  fields: Field[];
  /** Lower case, without parameters. */
  type: string;
  parameters: Map<string, string>;
  /** Empty when there is none, as are the file name and the cid. */
  disposition: string;
  filename: string;
  cid: string;
  /** With the transfer encoding undone; empty for a multipart. */
  content: Buffer;
  /** Set when the route cannot have changed the content's line ends. */
  base64: boolean;
  children: MimePart[];
  /** The mail inside a message/rfc822 part, unless it lies too deep. */
  message?: MimePart;
}

interface Place {
  findings: Findings;
  count: { parts: number };
  depth: number;
  attachedDepth: number;
}

const OPAQUE = "application/octet-stream";

export function parseMime(raw: Buffer, findings: Findings): MimePart {
  // A file from classic Mac OS ends its lines with CR alone.
  const bytes = raw.includes(10) ? raw : Buffer.from(raw.map((byte) => (byte === 13 ? 10 : byte)));
  return parsePart(bytes, "text/plain", { findings, count: { parts: 0 }, depth: 0, attachedDepth: 0 });
}

export function isMessage({ type }: MimePart): boolean {
  return type === "message/rfc822" || type === "message/global";
}

/** This mail's own leaves: an attached mail is one leaf. */
export function leavesOf(part: MimePart): MimePart[] {
  return part.children.length ? part.children.flatMap(leavesOf) : [part];
}

function parsePart(bytes: Buffer, defaultType: string, place: Place): MimePart {
  const { fields, body } = splitHeader(bytes, place.findings);
  const contentType = parseParameters(firstValue(fields, "content-type"));
  const disposition = parseParameters(firstValue(fields, "content-disposition"));
  const encoding = parseParameters(firstValue(fields, "content-transfer-encoding")).token;
  const part: MimePart = {
    fields,
    // RFC 2045 section 5.2: an invalid type is plain text.
    type: /^[\w.+-]{1,60}\/[\w.+-]{1,120}$/.test(contentType.token) ? contentType.token : defaultType,
    parameters: contentType.parameters,
    disposition: disposition.token,
    filename: textParameter(disposition, "filename") || textParameter(contentType, "name"),
    cid: firstValue(fields, "content-id").match(/[!-;=?-~]{1,250}/)?.[0] ?? "",
    content: body,
    base64: encoding === "base64",
    children: [],
  };
  if (part.type.startsWith("multipart/")) return withChildren(part, place);
  if (part.base64) part.content = decodeBase64(body);
  if (encoding === "quoted-printable") part.content = decodeQuotedPrintable(body);
  if (!isMessage(part)) return part;
  if (place.attachedDepth >= LIMITS.attachedDepth) {
    place.findings.warn(`Attached mail nested deeper than the limit of ${LIMITS.attachedDepth} levels was not opened.`);
    return part;
  }
  const inside = { ...place, attachedDepth: place.attachedDepth + 1 };
  return { ...part, message: parsePart(part.content, "text/plain", inside) };
}

function withChildren(part: MimePart, place: Place): MimePart {
  const { findings, count } = place;
  if (place.depth >= LIMITS.depth) {
    findings.fault(`Parts nested deeper than the limit of ${LIMITS.depth} levels were kept as one attachment.`);
    return { ...part, type: OPAQUE };
  }
  const pieces = splitAtBoundary(part.content, part.parameters.get("boundary") ?? "", place);
  if (!pieces.length) {
    findings.fault("A multipart body lacks its boundary.");
    // Raw MIME would show hidden HTML and base64 as if they were the text.
    const isMime = /^content-(type|transfer-encoding):/im.test(part.content.toString("latin1"));
    return { ...part, type: isMime ? OPAQUE : "text/plain" };
  }
  // RFC 2046 section 5.1.5.
  const defaultType = part.type === "multipart/digest" ? "message/rfc822" : "text/plain";
  const children = pieces.map((piece): MimePart => {
    if (count.parts++ < LIMITS.parts) return parsePart(piece, defaultType, { ...place, depth: place.depth + 1 });
    findings.fault(`Parts beyond the limit of ${LIMITS.parts} were kept as attachments, unread.`);
    return { ...part, type: OPAQUE, filename: "", cid: "", content: piece };
  });
  return { ...part, content: Buffer.alloc(0), children };
}

/** RFC 2046 section 5.1.1. No mail program shows the preamble or the epilogue, so they are dropped. */
function splitAtBoundary(body: Buffer, declared: string, { findings, count }: Place): Buffer[] {
  const boundary = declared || body.toString("latin1", 0, 4096).match(/^--(\S+)\r?\ncontent-/im)?.[1];
  if (!boundary) return [];
  if (!declared) findings.fault("A multipart body does not name its boundary.");
  const delimiter = Buffer.from(`--${boundary}`, "latin1");
  const pieces: Buffer[] = [];
  let start = -1;
  for (let at = body.indexOf(delimiter); at >= 0; at = body.indexOf(delimiter, at + delimiter.length)) {
    if (at > 0 && body[at - 1] !== 10) continue;
    const next = body.indexOf(10, at) + 1 || body.length;
    const rest = body.toString("latin1", at + delimiter.length, next).trimEnd();
    if (rest !== "" && rest !== "--") continue;
    if (start >= 0) pieces.push(body.subarray(start, Math.max(start, at - (body[at - 2] === 13 ? 2 : 1))));
    if (rest === "--") return pieces;
    start = next;
    if (count.parts + pieces.length >= LIMITS.parts) return [...pieces, body.subarray(start)];
  }
  if (start < 0) return [];
  findings.fault("A multipart body lacks its closing boundary, so the mail may have been cut short.");
  return [...pieces, body.subarray(start)];
}

function byteOf(hex: string): string {
  return String.fromCharCode(Number.parseInt(hex, 16));
}

/** RFC 2231 continuations and charsets, and the encoded words that senders use in their place. */
function textParameter({ parameters }: Parameterised, name: string): string {
  let bytes = "";
  let charset = "";
  for (let index = 0; ; index++) {
    const encoded = parameters.get(`${name}*${index}*`) ?? (index === 0 ? parameters.get(`${name}*`) : undefined);
    const literal = parameters.get(`${name}*${index}`);
    if (encoded === undefined && literal === undefined) break;
    const labelled = index === 0 ? encoded?.match(/^([^']*)'[^']*'(.*)$/s) : undefined;
    charset = labelled?.[1] ?? charset;
    bytes += (labelled?.[2] ?? encoded)?.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => byteOf(hex)) ?? literal;
  }
  const value = bytes || parameters.get(name);
  return value ? mendWestern(decodeWords(decodeBytes(Buffer.from(value, "latin1"), charset))) : "";
}
