// Merges the contexts of a digest's entries: `+key` gathers a list, and for plain keys the earliest entry wins.
import { MailroomError, quote } from "../core/errors.js";
import { crc32Hex } from "../core/ids.js";
import { isObject, type JsonObject } from "../core/json.js";

type Branch = Map<string, Node>;
type Node = { plain: unknown } | { gathered: unknown[] } | { branch: Branch };

const gathers = (key: string) => key.length > 1 && key.startsWith("+");

/** Whether a `+key` stands at any depth of objects. */
export function isDigestContext(context: JsonObject): boolean {
  return Object.entries(context).some(([key, value]) => gathers(key) || (isObject(value) && isDigestContext(value)));
}

export class DigestContext {
  readonly #root: Branch = new Map();

  /** Takes entries earliest first. One that conflicts is refused whole, and changes nothing. */
  add(context: JsonObject): this {
    checkFit(this.#root, context, "");
    absorb(this.#root, context);
    return this;
  }

  /** What the template sees. */
  value(): JsonObject {
    return plainValue(this.#root);
  }

  /** What the template would see if this entry had come first, and no other had gathered anything. */
  valueFor(context: JsonObject): JsonObject {
    const alone = new DigestContext().add(context).#root;
    fillGaps(alone, this.#root);
    return plainValue(alone);
  }
}

function checkFit(branch: Branch | undefined, context: JsonObject, path: string): void {
  for (const [key, value] of Object.entries(context)) {
    const name = gathers(key) ? key.slice(1) : key;
    const node = branch?.get(name);
    const isList = node !== undefined && "gathered" in node;
    const twin = gathers(key) && !gathers(name) && Object.hasOwn(context, name);
    if (twin || (node && isList !== gathers(key))) {
      throw conflict(`${quote(path + name)} and ${quote(`${path}+${name}`)} both stand in it`);
    }
    if (gathers(key) || !isObject(value)) continue;
    if (node && "plain" in node && isDigestContext(value)) {
      throw conflict(`${quote(path + name)} holds a +key here, and is not an object in an earlier entry`);
    }
    checkFit(node && "branch" in node ? node.branch : undefined, value, `${path}${name}.`);
  }
}

function conflict(what: string): MailroomError {
  return new MailroomError("invalid_argument", `The digest's context would lose a value: ${what}. Rename one of them.`);
}

function absorb(branch: Branch, context: JsonObject): void {
  for (const [key, value] of Object.entries(context)) {
    const name = gathers(key) ? key.slice(1) : key;
    const node = branch.get(name) ?? newNode(key, value);
    branch.set(name, node);
    if ("gathered" in node) node.gathered.push(value);
    else if ("branch" in node && isObject(value)) absorb(node.branch, value);
  }
}

function newNode(key: string, value: unknown): Node {
  if (gathers(key)) return { gathered: [] };
  return isObject(value) ? { branch: new Map() } : { plain: value };
}

function fillGaps(target: Branch, source: Branch): void {
  for (const [name, node] of source) {
    const own =
      target.get(name) ?? ("plain" in node ? node : "branch" in node ? { branch: new Map() } : { gathered: [] });
    target.set(name, own);
    if ("branch" in own && "branch" in node) fillGaps(own.branch, node.branch);
  }
}

function plainValue(branch: Branch): JsonObject {
  const element = (value: unknown, index: number) => ({
    order: index + 1,
    checksum: crc32Hex(JSON.stringify(value)),
    value,
  });
  return Object.fromEntries(
    [...branch].map(([name, node]) => {
      if ("plain" in node) return [name, node.plain];
      return [name, "branch" in node ? plainValue(node.branch) : node.gathered.map(element)];
    }),
  );
}
