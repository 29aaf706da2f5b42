// The default tools' published schemas, by name. The build fills this in, since converting them is a tenth of a start.
import type { JsonObject } from "../core/json.js";

export type PortableSchema = { type: "object" } & JsonObject;

export const BUILT_SCHEMAS: Record<string, { inputSchema: PortableSchema; outputSchema: PortableSchema }> = {};
