// Decides which parts of a mail are shown as its body and which are attachments, as a mail program would.
import { cut, type Findings } from "./findings.js";
import { oneLine } from "./invisible.js";
import { isMessage, leavesOf, type MimePart } from "./mime.js";
import type { ReadPart } from "./types.js";

export interface Layout {
  /** Text parts, invitations and attached mails, in order. */
  shown: MimePart[];
  /** Text alternatives that lost to another. They are neither shown nor attached. */
  passedOver: MimePart[];
  attached: MimePart[];
}

const MAX_FILENAME_LENGTH = 200;
const EXTENSIONS: Record<string, string> = {
  "message/rfc822": "eml",
  "message/global": "eml",
  "text/calendar": "ics",
  "text/plain": "txt",
};

export function layOut(root: MimePart): Layout {
  const layout: Layout = { shown: [], passedOver: [], attached: [] };

  function visit(part: MimePart): void {
    const { type, children } = part;
    if (type === "multipart/alternative") {
      const chosen = bestAlternative(children);
      if (chosen) visit(chosen);
      for (const leaf of children.filter((child) => child !== chosen).flatMap(leavesOf)) {
        (/^text\/(?!calendar)/.test(leaf.type) && !leaf.filename ? layout.passedOver : layout.attached).push(leaf);
      }
    } else if (type === "multipart/related") {
      // RFC 2387 section 3.2: one part is the root, and the others show only where it refers to them.
      const start = part.parameters.get("start")?.replace(/[<>]/g, "");
      const main = children.find(({ cid }) => cid && cid === start) ?? children.find(hasText) ?? children[0];
      if (main) visit(main);
      layout.attached.push(...children.filter((child) => child !== main).flatMap(leavesOf));
    } else if (children.length) {
      children.forEach(visit);
    } else {
      if (isText(part) || part.message) layout.shown.push(part);
      if (!isText(part) || part.filename) layout.attached.push(part);
    }
  }

  visit(root);
  return layout;
}

function isText({ type, disposition, filename }: MimePart): boolean {
  // RFC 2183 section 2.8: an unknown disposition is an attachment.
  const inline = disposition === "inline" || (!disposition && !filename);
  return inline && (type === "text/plain" || type === "text/html");
}

function hasText(part: MimePart): boolean {
  return leavesOf(part).some(isText);
}

/** RFC 2046 section 5.1.4 prefers the last. Mail programs prefer HTML wherever it stands, and so does this. */
function bestAlternative(children: MimePart[]): MimePart | undefined {
  const holding = (type: string) =>
    children.findLast((child) =>
      leavesOf(child).some((leaf) => leaf.type === type && isText(leaf) && leaf.content.some((byte) => byte > 32)),
    );
  return holding("text/html") ?? holding("text/plain");
}

/** The files inside an attached mail follow it, or nothing could reach them. */
export function attachmentsOf(root: MimePart, findings: Findings, open: boolean): ReadPart[] {
  const within = (mail: MimePart): MimePart[] =>
    layOut(mail).attached.flatMap((part) => [part, ...(open && part.message ? within(part.message) : [])]);
  return within(root).map((part, index) => {
    const charset = part.type.startsWith("text/") && part.parameters.get("charset")?.match(/^[\w.:-]{1,40}$/)?.[0];
    return {
      filename: safeName(part.filename, findings) || `attachment-${index + 1}.${extensionOf(part.type)}`,
      contentType: charset ? `${part.type}; charset=${charset.toLowerCase()}` : part.type,
      ...(part.cid && { cid: part.cid }),
      inline: !isMessage(part) && (part.disposition === "inline" || (!part.disposition && part.cid !== "")),
      content: part.content,
    };
  });
}

/** RFC 2183 section 2.3: a name's folders are not to be respected. */
function safeName(filename: string, findings: Findings): string {
  const name = (oneLine(filename, findings).split(/[/\\]/).at(-1) ?? "").replace(/^\.+$/, "");
  if (name.length <= MAX_FILENAME_LENGTH) return name;
  const extension = name.match(/\.\w{1,10}$/)?.[0] ?? "";
  return cut(name, MAX_FILENAME_LENGTH - extension.length) + extension;
}

function extensionOf(type: string): string {
  return EXTENSIONS[type] ?? type.match(/\/([a-z]{2,4})$/)?.[1] ?? "bin";
}
