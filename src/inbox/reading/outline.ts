// Reads everything about a mail but its text, which is the part that can take long.
import { isAutomated } from "./automated.js";
import { contentKeyOf } from "./content-key.js";
import { type Field, splitHeader } from "./fields.js";
import { Findings } from "./findings.js";
import { type Headers, readHeaders } from "./headers.js";
import { attachmentsOf } from "./layout.js";
import { type MimePart, parseMime } from "./mime.js";
import { readReport } from "./report.js";
import type { ReadMail } from "./types.js";

export function readOutline(raw: Buffer): ReadMail {
  const findings = new Findings();
  return outlineOf(parseMime(raw, findings), findings);
}

export function outlineOf(root: MimePart, findings: Findings): ReadMail {
  const headers = readHeaders(root.fields, findings);
  const report = readReport(root, headers);
  const attachments = attachmentsOf(root, findings, !report);
  const mail = { ...withoutBody(root.fields, headers, findings), attachments, contentKey: contentKeyOf(headers, root) };
  return report ? { ...mail, report, automated: true } : mail;
}

/** The last resort, and cheap enough for the main thread. */
export function salvageHeaders(raw: Buffer): ReadMail {
  const findings = new Findings();
  const { fields, body } = splitHeader(raw, findings);
  const headers = readHeaders(fields, findings);
  return { ...withoutBody(fields, headers, findings), attachments: [], contentKey: contentKeyOf(headers, body) };
}

function withoutBody(fields: Field[], headers: Headers, findings: Findings) {
  const automated = isAutomated(fields, headers);
  // RFC 5322 section 3.6 requires a From, but a bounce may come from a bare MAILER-DAEMON.
  if (!headers.from && !automated) findings.fault("The mail has no usable From address.");
  return { ...headers, text: "", folded: "", automated, malformed: findings.malformed, warnings: findings.warnings };
}
