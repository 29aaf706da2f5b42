// Mailroom's own Liquid filters, for laying out data whose shape the template does not know.
// Written in Liquid, the same work would take a full digest too close to the time limit.
import { type Liquid, toValue } from "liquidjs";
import { isObject } from "../../../core/json.js";

export function addShapeFilters(liquid: Liquid): void {
  liquid.registerFilter("type", typeOf);
  liquid.registerFilter("types", (list) => [...new Set(listOf(list).map(typeOf))]);
  liquid.registerFilter("keys", (value) => [...new Set(listOf(value).filter(isObject).flatMap(Object.keys))]);
  liquid.registerFilter("values_at", (object, keys) =>
    listOf(keys).map((key) => Object.getOwnPropertyDescriptor(object ?? {}, String(key))?.value ?? null),
  );
  liquid.registerFilter("describe", (value) => describe(value));
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [value];
}

function typeOf(given: unknown): string {
  const value = toValue(given);
  if (value === null || value === undefined) return "nil";
  return Array.isArray(value) ? "array" : typeof value;
}

function describe(given: unknown, isNested = false): string {
  const value = toValue(given);
  if (Array.isArray(value)) return `[${value.map((item) => describe(item, true)).join(", ")}]`;
  if (!isObject(value)) return String(value ?? "–");
  const fields = Object.entries(value).map(([key, item]) => `${key}: ${describe(item, true)}`);
  return isNested || fields.length === 0 ? `{${fields.join(", ")}}` : fields.join(" · ");
}
