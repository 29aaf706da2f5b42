// The `tasks` toolset.
import type { Tool } from "../tool.js";

export const TASK_TOOLS: Tool[] = [];
