// Finds the `url(…)` references in a piece of CSS, and tells local ones from the rest.

// Comments and strings are matched so that a `url(` inside one is passed over.
const CSS_URL =
  /\/\*[\s\S]*?(?:\*\/|$)|"[^"\n]*"|'[^'\n]*'|\burl\(\s*(?:"([^"\n]*)"|'([^'\n]*)'|([^\s"'()][^"'()\n]*))\s*\)/gi;

export function replaceUrls(css: string, replace: (url: string) => string): string {
  return css.replace(CSS_URL, (whole, double?: string, single?: string, bare?: string) => {
    const url = (double ?? single ?? bare)?.trim();
    const replacement = url && replace(url);
    if (!replacement || replacement === url) return whole;
    return /["'()\s]/.test(replacement) ? `url("${replacement}")` : `url(${replacement})`;
  });
}

/** `file:` and `C:\` count as local, so that they are refused aloud. */
export function isLocal(url: string): boolean {
  return url !== "" && !/^(#|\/\/|(?!file:)[a-z][a-z\d+.-]+:)/i.test(url);
}

/** The file name in a local URL: no query, no fragment and no percent-escapes. */
export function fileNameIn(url: string): string {
  const path = url.replace(/[?#].*/s, "").replace(/^file:\/*/i, "/");
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}
