// Turns HTML into text.
import { convert } from "html-to-text";
import { decodeBytes } from "../charset.js";
import type { Findings } from "../findings.js";
import { withoutInvisible } from "../invisible.js";

export function htmlText(bytes: Buffer, charset: string | undefined, findings: Findings): string {
  return withoutInvisible(convert(decodeBytes(bytes, charset), { wordwrap: false }), findings);
}
