// The settings of `mailroom serve`.
import * as z from "zod";
import { amount, count, list, text } from "./fields.js";

export const HTTP_SETTINGS = {
  host: z.string().default("127.0.0.1").describe("Where `serve` listens."),
  port: z.int().min(0).max(65535).default(8787).describe("The port of `serve`; 0 takes a free one."),
  api_key: text("The owner's key for HTTP. By default `serve` makes one in `data/api-key`. It cannot approve mail."),
  allowed_hosts: list([], "Names, beside loopback and the listening address, by which clients may reach `serve`."),
  allowed_origins: list([], "Web origins, beside loopback ones, whose pages may call `serve`."),
  max_sessions: count(1000, "MCP sessions kept. A new one displaces the longest idle."),
  session_idle_seconds: amount(3600, "How long an idle MCP session is kept."),
};
