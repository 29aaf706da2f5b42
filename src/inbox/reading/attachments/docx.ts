// Reads a Word document (ECMA-376 part 1) by turning it into HTML, so that one set of rules decides what shows.
import type { Findings } from "../findings.js";
import { visibleText } from "../html/text.js";
import { childOf, openPackage, type XmlElement } from "./office-package.js";
import { Unreadable } from "./unreadable.js";

interface Scope {
  findings: Findings;
  styles: Map<string | undefined, XmlElement>;
  defaults: XmlElement | undefined;
  links: Map<string | undefined, string | undefined>;
  /** The id of the style of the paragraph being read. */
  paragraphStyle: string | undefined;
  /** The notes that the visible text refers to, such as "footnote 2". */
  notes: Set<string>;
}

const PARTS = /^word\/(_rels\/)?(document\d?|styles|footnotes|endnotes|header\d+|footer\d+)\.xml(\.rels)?$/;
// Deleted text, and the copy of a drawing that is kept for old programs.
const SKIPPED = /^(del|moveFrom|Fallback|\w+Pr)$/;
const MARKS = new Map(Object.entries({ tab: "\t", br: "<br>", cr: "<br>", noBreakHyphen: "-" }));
const UNKNOWN_BACKGROUND = "background-image:url()";
const MAX_STYLE_DEPTH = 20;

export function docxText(content: Buffer, findings: Findings): string {
  const files = openPackage(content, PARTS);
  const named = (pattern: RegExp) => [...files].filter(([name]) => pattern.test(name));
  const [main] = named(/^word\/document\d?\.xml$/);
  if (!main) throw new Unreadable("The file is a zip archive or an Office file other than DOCX.");
  const sheet = files.get("word/styles.xml");
  const styles = new Map(sheet?.children.map((style) => [style.attributes.styleId, style]));
  styles.delete(undefined);
  const usual = sheet?.children.find(({ attributes }) => attributes.type === "paragraph" && attributes.default === "1");
  const defaults = childOf(sheet, "docDefaults", "rPrDefault", "rPr");
  const notes = new Set<string>();
  const linksOf = (name: string) => {
    const relations = files.get(`${name.replace("/", "/_rels/")}.rels`)?.children ?? [];
    return new Map(relations.map(({ attributes }) => [attributes.Id, attributes.Target]));
  };
  const convert = ([name, root]: [string, XmlElement]) =>
    htmlOf(root, {
      findings,
      styles,
      defaults,
      notes,
      links: linksOf(name),
      paragraphStyle: usual?.attributes.styleId,
    });

  // A header that no section uses is never shown.
  const used = new Set(linksOf(main[0]).values());
  const margins = (kind: RegExp) =>
    new Set(
      named(kind)
        .filter(([name]) => used.has(name.slice(5)))
        .map(convert),
    );
  const body = convert(main);
  const all = [...margins(/^word\/header/), body, ...named(/notes\.xml$/).map(convert), ...margins(/^word\/footer/)];
  const page = paint("background-color", childOf(main[1], "background")?.attributes.color);
  return visibleText(`<body style="white-space:pre-wrap;${page}">${all.join("")}`, findings);
}

function htmlOf(element: XmlElement, scope: Scope): string {
  const { name, attributes } = element;
  const inside = (inner = scope) => element.children.map((child) => htmlOf(child, inner)).join("");
  if (SKIPPED.test(name)) return "";
  switch (name) {
    case "t":
      return escaped(element.text);
    case "r":
      return runOf(element, scope, inside);
    case "p": {
      const paragraphStyle = childOf(element, "pPr", "pStyle")?.attributes.val ?? scope.paragraphStyle;
      const sources = [element, ...lineage(paragraphStyle, scope)];
      const property = (key: string) => sources.map((source) => childOf(source, "pPr", key)).find(Boolean);
      const tag = property("numPr") ? "li" : "div";
      return `<${tag} style="${shading(property("shd"))}">${inside({ ...scope, paragraphStyle })}<br></${tag}>`;
    }
    case "tbl": {
      // A table style may shade some rows and not others.
      const shaded = lineage(childOf(element, "tblPr", "tblStyle")?.attributes.val, scope).some(hasShading);
      return `<table style="${shaded ? UNKNOWN_BACKGROUND : shading(childOf(element, "tblPr", "shd"))}">${inside()}</table>`;
    }
    case "tr":
      return `<tr>${inside()}</tr>`;
    case "tc": {
      const span = Number(childOf(element, "tcPr", "gridSpan")?.attributes.val) || 1;
      return `<td colspan="${span}" style="${shading(childOf(element, "tcPr", "shd"))}">${inside()}</td>`;
    }
    case "hyperlink":
      return `<a href="${escaped(scope.links.get(attributes.id) ?? "")}" style="color:inherit">${inside()}</a>`;
    case "txbxContent":
      return `<table style="${UNKNOWN_BACKGROUND}"><tr><td>${inside()}</td></tr></table>`;
    case "footnoteReference":
    case "endnoteReference": {
      const note = `${name.replace("Reference", "")} ${Number(attributes.id)}`;
      scope.notes.add(note);
      return `[${note}]`;
    }
    case "footnote":
    case "endnote": {
      const note = `${name} ${Number(attributes.id)}`;
      return scope.notes.has(note) ? `<div>[${note}]${inside()}</div>` : "";
    }
    default:
      return MARKS.get(name) ?? inside();
  }
}

/** Section 17.7.2: a run's own properties outrank its style's, then its paragraph style's, then the defaults. */
function runOf(run: XmlElement, scope: Scope, inside: () => string): string {
  const styles = [childOf(run, "rPr", "rStyle")?.attributes.val, scope.paragraphStyle].flatMap((id) =>
    lineage(id, scope),
  );
  const sources = [...[run, ...styles].map((source) => childOf(source, "rPr")), scope.defaults];
  const property = (name: string) => sources.map((source) => childOf(source, name)).find(Boolean);
  // Section 17.3.2.41.
  const vanish = property("vanish");
  if (vanish && !/^(0|false|off)$/.test(vanish.attributes.val ?? "")) {
    if (childOf(run, "t")) scope.findings.hid("hidden runs");
    return "";
  }
  const halfPoints = Number(property("sz")?.attributes.val);
  const ink = paint("color", property("color")?.attributes.val);
  const highlight = property("highlight")?.attributes.val?.match(/^(?!none)[a-z]+$/i)?.[0];
  const style = [
    halfPoints >= 0 ? `font-size:${halfPoints / 2}pt` : "",
    ink,
    // Word draws the automatic colour black or white, whichever shows.
    ink ? (highlight ? `background-color:${highlight}` : shading(property("shd"))) : UNKNOWN_BACKGROUND,
  ];
  return `<span style="${style.join(";")}">${inside()}</span>`;
}

/** A style and those it is based on, nearest first. */
function lineage(id: string | undefined, { styles }: Scope): XmlElement[] {
  const found: XmlElement[] = [];
  for (let style = styles.get(id); style && found.length < MAX_STYLE_DEPTH; ) {
    found.push(style);
    style = styles.get(childOf(style, "basedOn")?.attributes.val);
  }
  return found;
}

function hasShading(element: XmlElement): boolean {
  return element.name === "shd" || element.children.some(hasShading);
}

function shading(shade: XmlElement | undefined): string {
  return paint("background-color", shade?.attributes[shade.attributes.val === "solid" ? "color" : "fill"]);
}

function paint(property: string, hex = ""): string {
  return /^[0-9a-f]{6}$/i.test(hex) ? `${property}:#${hex}` : "";
}

function escaped(text: string): string {
  return text.replace(/[&<"]/g, (char) => `&#${char.charCodeAt(0)};`);
}
