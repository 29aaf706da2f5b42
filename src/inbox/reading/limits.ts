// The bounds on what one mail or attachment may cost. docs/reading.md lists them.
import { MEGABYTE } from "../../core/bytes.js";

export const LIMITS = {
  seconds: 10,
  heapMb: 512,
  growthMb: 1024,
  bytes: 100 * MEGABYTE,
  headerBytes: MEGABYTE,
  fields: 2000,
  fieldLength: 64 * 1024,
  depth: 30,
  parts: 1000,
  attachedDepth: 5,
  mailboxes: 200,
  references: 50,
  subjectLength: 1000,
  textLength: 2_000_000,
  unzippedBytes: 30 * MEGABYTE,
  pdfPages: 500,
  events: 100,
};
