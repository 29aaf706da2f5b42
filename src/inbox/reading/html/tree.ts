// Parses HTML into the tree that a browser would build, since hiding depends on which element holds which.
import { parse } from "parse5";
import { adapter, type Htmlparser2TreeAdapterMap } from "parse5-htmlparser2-tree-adapter";

export type Node = Htmlparser2TreeAdapterMap["node"];
export type Element = Htmlparser2TreeAdapterMap["element"];

export const { isElementNode: isElement, isTextNode: isText, isCommentNode: isComment } = adapter;

export function parseHtml(html: string): Htmlparser2TreeAdapterMap["document"] {
  // Mail programs run no scripts, so they show what <noscript> holds.
  return parse<Htmlparser2TreeAdapterMap>(html, { treeAdapter: adapter, scriptingEnabled: false });
}

export function childrenOf(node: Node): Node[] {
  return "children" in node ? node.children : [];
}

export function textIn(node: Node): string {
  return isText(node) ? node.data : childrenOf(node).map(textIn).join("");
}
