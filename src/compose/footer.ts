// The `footer` setting, and TinyFat's usage line as its preset.
import * as z from "zod";
import type { JsonObject } from "../core/json.js";
import type { Renderer } from "./templates/renderer.js";

const figure = (description: string) => z.number().nonnegative().optional().describe(description);

export const usageSchema = z.object({
  agent: z.string().optional(),
  run_id: z.string().optional(),
  input_tokens: figure("Shown after ↑"),
  output_tokens: figure("Shown after ↓"),
  cache_read_tokens: figure("Shown after R"),
  cache_write_tokens: figure("Shown after W"),
  cost: figure("In dollars"),
  context_percent: figure("How full the context window is, from 0 to 100"),
  context_tokens: figure("Gives context_percent, together with context_window"),
  context_window: figure("In tokens"),
  model: z.string().optional(),
});

export type Usage = z.output<typeof usageSchema>;

/** Empty when there is nothing to add. */
export async function renderFooter(renderer: Renderer, setting: string | undefined, usage: Usage, mail: JsonObject) {
  if (!setting) return "";
  const line = usageLine(usage);
  if (setting.toLowerCase() === "usage") return line && `---\n${line}`;
  return (await renderer.renderFooter(setting, { ...mail, usage, usage_line: line })).trim();
}

/** A figure that is absent is left out, never shown as zero. */
function usageLine(usage: Usage): string {
  const tokens = (mark: string, count?: number) => (count === undefined ? "" : mark + shortCount(count));
  const { context_tokens: used, context_window: window } = usage;
  const percent = usage.context_percent ?? (used !== undefined && window ? (100 * used) / window : undefined);
  const figures = [
    tokens("↑", usage.input_tokens),
    tokens("↓", usage.output_tokens),
    tokens("R", usage.cache_read_tokens),
    tokens("W", usage.cache_write_tokens),
    usage.cost === undefined ? "" : `$${usage.cost.toFixed(3)}`,
    percent === undefined ? "" : `${percent.toFixed(1)}%${tokens("/", window)}`,
  ];
  const groups = [
    [usage.agent, usage.run_id].filter(Boolean).join(":"),
    figures.filter(Boolean).join(" "),
    usage.model,
  ];
  return groups.some(Boolean) ? `[${groups.filter(Boolean).join(" | ")}]` : "";
}

function shortCount(count: number): string {
  if (count < 1000) return String(Math.round(count));
  if (count < 9950) return `${(count / 1000).toFixed(1)}k`;
  return count < 999_500 ? `${Math.round(count / 1000)}k` : `${(count / 1e6).toFixed(1)}M`;
}
