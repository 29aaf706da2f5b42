// Derives the plain text part of a mail from its HTML.
import { compile } from "html-to-text";

export const deriveText = compile({ wordwrap: false, limits: { maxDepth: 200 } });
