// The OpenAPI 3.1 document of the REST routes.
import * as z from "zod";
import type { JsonObject } from "../../core/json.js";
import { version } from "../../core/package.js";
import { ROUTES, type Route } from "./routes.js";

const errorSchema = z.object({
  error: z.object({
    code: z.string(),
    message: z.string().describe("Says what to change"),
    retryable: z.boolean(),
    retry_after: z.int().optional().describe("Seconds, as in Retry-After"),
    retry_after_seconds: z.int().nullable(),
  }),
});

// As input even for an answer, which leaves its objects open, so that fields can be added.
const schemaOf = (schema: z.ZodObject) => ({ ...z.toJSONSchema(schema, { io: "input" }), $schema: undefined });
const json = (schema: object) => ({ content: { "application/json": { schema } } });
const failure = (description: string) => ({ description, ...json({ $ref: "#/components/schemas/Error" }) });

export function openApiDocument() {
  const paths: Record<string, JsonObject> = {};
  for (const route of ROUTES)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route) };
  return {
    openapi: "3.1.0",
    info: { title: "Mailroom", version, description: "One agent's mailbox. The key says which." },
    security: [{ bearer: [] }, { apiKey: [] }],
    paths,
    components: {
      schemas: { Error: schemaOf(errorSchema) },
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer" },
        apiKey: { type: "apiKey", in: "header", name: "X-API-Key" },
      },
    },
  };
}

function operationOf({ name, method, path, summary, takesBody, input, output }: Route) {
  const inputSchema = schemaOf(input);
  const hasId = path.includes("{id}");
  const id = { name: "id", in: "path", required: true, schema: { type: "string" } };
  const idempotencyKey = {
    name: "Idempotency-Key",
    in: "header",
    description: "Repeating a request with the same key never sends twice",
    schema: { type: "string", maxLength: 256 },
  };
  const query = Object.entries(inputSchema.properties ?? {}).map(([key, schema]) => ({
    name: key,
    in: "query",
    schema,
  }));
  return {
    operationId: name,
    summary,
    parameters: [...(hasId ? [id] : []), ...(takesBody ? [idempotencyKey] : query)],
    requestBody: takesBody && { required: true, ...json(inputSchema) },
    responses: {
      200: { description: "Done", ...json(schemaOf(output)) },
      400: failure("The input is not valid"),
      401: failure("The key is missing, unknown or revoked"),
      403: method === "GET" ? undefined : failure("The account is frozen, the key is read-only, or policy forbids it"),
      404: hasId ? failure("You have nothing with this id") : undefined,
      409: takesBody && failure("The Idempotency-Key belongs to other content"),
      413: takesBody && failure("The request is too large"),
      429: {
        ...failure("Over a quota or a rate limit"),
        headers: { "Retry-After": { description: "Seconds to wait", schema: { type: "integer" } } },
      },
    },
  };
}
