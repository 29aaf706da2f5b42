// Opens the XML files inside an Office document, within a bound on what they may unpack to.

import { unzipSync } from "fflate";
import { Parser } from "htmlparser2";
import { MEGABYTE } from "../../../core/bytes.js";
import { decodeBytes } from "../charset.js";
import { LIMITS } from "../limits.js";
import { Unreadable } from "./unreadable.js";

/** Names lose their prefixes, which each document chooses for itself. */
export interface XmlElement {
  name: string;
  attributes: Record<string, string | undefined>;
  children: XmlElement[];
  text: string;
}

export function openPackage(content: Buffer, wanted: RegExp): Map<string, XmlElement> {
  let total = 0;
  const files = unzipSync(content, {
    // fflate unpacks into a buffer of the declared size, so a file that lies about its size gains nothing.
    filter({ name, size, originalSize }) {
      if (!wanted.test(name)) return false;
      total += Math.max(size, originalSize);
      if (total <= LIMITS.unzippedBytes) return true;
      throw new Unreadable(`The document unpacks to more than the limit of ${LIMITS.unzippedBytes / MEGABYTE} MB.`);
    },
  });
  return new Map(Object.entries(files).map(([name, bytes]) => [name, parseXml(decodeBytes(Buffer.from(bytes)))]));
}

/** The root element. The parser expands no entities but XML's own five. */
function parseXml(xml: string): XmlElement {
  const local = (name: string) => name.slice(name.indexOf(":") + 1);
  const top: XmlElement = { name: "", attributes: {}, children: [], text: "" };
  const open: XmlElement[] = [];
  const current = () => open.at(-1) ?? top;
  const handler = {
    onopentag(name: string, written: Record<string, string>) {
      const attributes = Object.fromEntries(Object.entries(written).map(([key, value]) => [local(key), value]));
      const element = { name: local(name), attributes, children: [], text: "" };
      current().children.push(element);
      open.push(element);
    },
    ontext(text: string) {
      current().text += text;
    },
    onclosetag: () => open.pop(),
  };
  new Parser(handler, { xmlMode: true }).end(xml);
  return top.children[0] ?? top;
}

/** Follows a path of child names. */
export function childOf(element: XmlElement | undefined, ...path: string[]): XmlElement | undefined {
  return path.reduce((parent, name) => parent?.children.find((child) => child.name === name), element);
}
