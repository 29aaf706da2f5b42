// Serves a mail's HTML to a frame in which it can run nothing, load nothing and go nowhere.

import type { Context } from "hono";
import { attributeOf, escapeHtml, replaceTags } from "../compose/templates/html/tags.js";
import { MEGABYTE } from "../core/bytes.js";
import { type Html, html } from "./markup.js";

// With no scripts, the same origin gives the mail nothing. It lets the page measure the frame.
const SANDBOX = "allow-same-origin";
const POLICY =
  `sandbox ${SANDBOX}; default-src 'none'; img-src data:; style-src 'unsafe-inline'; form-action 'none'; ` +
  "base-uri 'none'; frame-ancestors 'self'";

// A browser may connect for these before, or without, asking the policy.
const CONNECTING = /<(?:link|meta|base|i?frame|fencedframe|object|embed)(?=[\s/>])/gi;
// A mail program's defaults. The mail's own rules come later, and win.
const PREAMBLE =
  "<!doctype html><style>html{background:#fff;color:#111}" +
  "body{margin:16px;font:14px/1.5 system-ui,sans-serif;overflow-wrap:break-word}</style>";
// One image may be named any number of times.
const MOST_INLINED = 50 * MEGABYTE;

export interface Image {
  cid: string;
  contentType: string;
  content: Buffer;
}

export function frame(src: string): Html {
  return html`<iframe sandbox="${SANDBOX}" src="${src}" title="The mail as its recipient sees it"></iframe>`;
}

export function serveFrame(c: Context, source: string, images: Image[]): Response {
  const unlinked = replaceTags(source, (tag) => {
    const target = /^(a|area)$/.test(tag.name) && !tag.closing ? attributeOf(tag, "href") : undefined;
    // Of two attributes with one name, the first counts.
    return target && `<${tag.name} href="#" target="_self" title="${escapeHtml(target)}" ${tag.attributes}>`;
  });
  // By pattern and last, so that no quirk of parsing lets one through. A basefont is empty, and does nothing.
  const inert = withImages(unlinked, images).replace(CONNECTING, "<basefont");
  return c.html(PREAMBLE + inert, 200, { "content-security-policy": POLICY, "x-frame-options": "SAMEORIGIN" });
}

function withImages(source: string, images: Image[]): string {
  const urls = new Map<string, string>();
  for (const { cid, contentType, content } of images) {
    const type = contentType.match(/^image\/[\w.+-]+/i)?.[0] ?? "application/octet-stream";
    const url = `data:${type};base64,${content.toString("base64")}`;
    // RFC 2392 section 2: the URL may percent-encode the id.
    for (const spelling of [cid, cid.replaceAll("@", "%40")]) urls.set(spelling, url);
  }
  let room = MOST_INLINED;
  return source.replace(/(?<=[="'(]\s{0,9})cid:([^\s"'()<>]+)/gi, (whole, cid: string) => {
    const url = urls.get(cid) ?? whole;
    room -= url.length;
    return room > 0 ? url : whole;
  });
}
