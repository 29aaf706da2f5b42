// Short ways to define a setting. Its description is its line in docs/settings.md.
import * as z from "zod";

export const text = (description: string) => z.string().optional().describe(description);
export const list = (fallback: string[], description: string) =>
  z.array(z.string()).default(fallback).describe(description);
export const amount = (fallback: number, description: string) =>
  z.number().positive().max(1e6).default(fallback).describe(description);
export const count = (fallback: number, description: string) =>
  z.int().positive().default(fallback).describe(description);
export const flag = (fallback: boolean, description: string) => z.boolean().default(fallback).describe(description);
