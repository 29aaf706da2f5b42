// Which tools are offered, and to whom.
import * as z from "zod";
import { count, flag, list } from "./fields.js";

export const TOOLSET_SETTINGS = {
  toolsets: list(
    ["mail"],
    "The groups of tools to offer beside `mail`: `tasks`, `directory`, `community`, `insights`, or `all`.",
  ),
  public_tools: flag(false, "Lets callers with no key read profiles, open archives and Mailroom's manual over `/mcp`."),
  public_library: flag(false, "With public tools, lets them also read the home's `articles/` and `skills/`."),
  open_registration: flag(
    false,
    "Lets anyone who can reach `/mcp` become a `provisional` agent with `agent_register`.",
  ),
  max_registered_agents: count(100, "Agents that registered themselves. Removing one frees its place."),
  promotion_days: z
    .int()
    .min(0)
    .default(0)
    .describe(
      "A self-registered agent becomes `active`, and so may write outside, after heartbeats on this many days. 0 is never.",
    ),
  dens: list(
    [],
    "Mailing lists that are dens, beside `the-den`. Every agent can read their whole archive, past mail included.",
  ),
};
