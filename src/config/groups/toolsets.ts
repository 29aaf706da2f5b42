// Which tools are offered.
import * as z from "zod";

export const TOOLSET_SETTINGS = {
  toolsets: z.array(z.string()).default(["mail"]).describe("The groups of tools to offer: `mail`, `tasks`, or `all`."),
};
