// Describes an iCalendar file.
import { decodeBytes } from "../charset.js";
import type { Findings } from "../findings.js";

export function describeCalendar(bytes: Buffer, charset: string | undefined, findings: Findings): string {
  return findings.bounded(decodeBytes(bytes, charset));
}
