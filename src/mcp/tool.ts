// A tool is plain data, free of any SDK's types.
import type * as z from "zod";
import type { Settings } from "../config/schema.js";
import type { Session } from "../session/session.js";

export type ContentBlock =
  | { type: "text"; text: string }
  | { type: "image"; data: string; mimeType: string }
  | { type: "resource_link"; uri: string; name: string; mimeType: string };

/** What an adapter lends a handler for one call. */
export interface Call {
  session: Session;
  signal: AbortSignal;
  /** Adds an image or a link to the result. */
  attach(block: ContentBlock): void;
  /** Unset when the client did not ask for progress. */
  onProgress?(done: number, total: number): void;
  /** Puts a yes-or-no question to the client's person. Unset unless the client can and the operator allows it. */
  askPerson?(question: string): Promise<{ person: string; answer: "yes" | "no" | "none" }>;
}

export interface Tool<Input extends z.ZodObject = z.ZodObject, Output extends z.ZodObject = z.ZodObject> {
  name: string;
  title: string;
  description: string;
  input: Input;
  output: Output;
  annotations: { readOnlyHint: boolean; destructiveHint: boolean; idempotentHint: boolean; openWorldHint: boolean };
  /** Set when a tool that is not read-only still serves a read-only caller, by leaving out its change. */
  servesReaders?: true;
  /** The setting that lets a caller with no key use it. Unset when none does. */
  withoutKey?: "public_tools" | "open_registration";
  handler(args: z.output<Input>, call: Call): Promise<z.input<Output>>;
}

export function defineTool<Input extends z.ZodObject, Output extends z.ZodObject>(tool: Tool<Input, Output>): Tool {
  return tool as unknown as Tool;
}

export function answersWithoutKey({ withoutKey }: Tool, settings: Settings): boolean {
  return withoutKey !== undefined && settings[withoutKey];
}

export const READS = { readOnlyHint: true, destructiveHint: false, idempotentHint: true, openWorldHint: false };

/** For a tool that may show what outsiders wrote. */
export const READS_MAIL = { ...READS, openWorldHint: true };

/** Mail that has left cannot be called back, but sending destroys nothing. */
export const SENDS = { readOnlyHint: false, destructiveHint: false, idempotentHint: false, openWorldHint: true };
