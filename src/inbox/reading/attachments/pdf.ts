// Extracts the text of a PDF with PDF.js.
import { getDocumentProxy, getResolvedPDFJS } from "unpdf";
import type { Findings } from "../findings.js";
import { LIMITS } from "../limits.js";
import { Unreadable } from "./unreadable.js";

type Pdf = Awaited<ReturnType<typeof getDocumentProxy>>;

const LEAST_FONT_POINTS = 2;

// Loaded with this module, so that loading is not counted against a file's time.
await getResolvedPDFJS();

export async function pdfText(content: Buffer, findings: Findings): Promise<string> {
  // PDF.js takes the bytes over, so it gets a copy.
  const pdf = await getDocumentProxy(new Uint8Array(content), { verbosity: 0 }).catch((error: Error) => {
    throw error.name === "PasswordException" ? new Unreadable("The PDF is protected by a password.") : error;
  });
  try {
    const pages: string[] = [];
    for (let length = 0; pages.length < Math.min(pdf.numPages, LIMITS.pdfPages) && length <= LIMITS.textLength; ) {
      const text = await pageText(pdf, pages.length + 1, findings);
      pages.push(text);
      length += text.length;
    }
    if (!pages.some(Boolean)) throw new Unreadable("The PDF has no text that can be read; it may be a scan.");
    if (pdf.numPages > LIMITS.pdfPages) findings.warn(`The PDF was cut at the limit of ${LIMITS.pdfPages} pages.`);
    if (pages.includes("")) findings.warn("Some pages have no text; they may be scans.");
    return pages.map((text, at) => (pdf.numPages > 1 ? `[Page ${at + 1}]\n${text}` : text)).join("\n\n");
  } finally {
    await pdf.loadingTask.destroy();
  }
}

/** PDF.js itself leaves out the text that lies outside the page. */
async function pageText(pdf: Pdf, number: number, findings: Findings): Promise<string> {
  const page = await pdf.getPage(number);
  let text = "";
  for (const item of (await page.getTextContent()).items) {
    if (!("str" in item)) continue;
    const tiny = item.str.trim() && item.height * page.userUnit < LEAST_FONT_POINTS;
    if (tiny) findings.hid("tiny font");
    text += (tiny ? "" : item.str) + (item.hasEOL ? "\n" : "");
  }
  page.cleanup();
  return text.trim();
}
