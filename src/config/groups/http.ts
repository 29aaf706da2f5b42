// The settings of `mailroom serve`.
import * as z from "zod";
import { amount, count, list, text } from "./fields.js";

const rate = (fallback: number, description: string) =>
  z.int().min(0).default(fallback).describe(`${description} 0 is no limit.`);
// RFC 6749, section 3.3.
const scope = (fallback: string, description: string) =>
  z
    .string()
    .regex(/^[!#-[\]-~]+$/, "must be one scope, with no space or quote")
    .default(fallback)
    .describe(description);

export const HTTP_SETTINGS = {
  host: z.string().default("127.0.0.1").describe("Where `serve` listens."),
  port: z.int().min(0).max(65535).default(8787).describe("The port of `serve`; 0 takes a free one."),
  api_key: text("The owner's key for HTTP. By default `serve` makes one in `data/api-key`. It cannot approve mail."),
  allowed_hosts: list([], "Names, beside loopback and the listening address, by which clients may reach `serve`."),
  allowed_origins: list([], "Web origins, beside loopback ones, whose pages may call `serve`."),
  max_sessions: count(1000, "MCP sessions kept. A new one displaces the longest idle of the agent that has most."),
  session_idle_seconds: amount(3600, "How long an idle MCP session is kept."),
  address_requests_per_minute: rate(60, "Requests from one address (or IPv6 /64) that show no valid key."),
  key_requests_per_minute: rate(30_000, "Requests with one key, or one OAuth client's tokens."),
  trusted_proxies: list([], "Addresses and CIDR ranges of the proxies whose `X-Forwarded-For` is believed."),
  auth_issuer: text("The OAuth authorization server whose JWTs open `/mcp`, exactly as in their `iss`."),
  auth_resource: text("The URL of `/mcp` as OAuth clients reach it. By default, the one that `serve` prints."),
  auth_audience: text("The `aud` that tokens must have, for an issuer that does not put the resource's URL there."),
  auth_jwks_url: text("Where the issuer's keys are. By default its metadata says."),
  auth_agent_claim: z.string().min(1).default("sub").describe("The claim that says which agent a token is for."),
  auth_agents: z
    .record(z.string(), z.string())
    .optional()
    .describe(
      'The only claim values let in, and their agents, as JSON: `{"client-7": "ada"}`. Without it the value is the agent\'s id, and never `owner`.',
    ),
  auth_read_scope: scope("mail:read", "The scope that gives read-only access."),
  auth_write_scope: scope("mail:write", "The scope that gives all of the agent's access."),
};
