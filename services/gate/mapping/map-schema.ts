/** A map as it is written, in either version. */
import { z } from "zod";
import { identifier, privilege } from "../../../schemas/ledger/fields.ts";
import { limits } from "../../../schemas/limits.ts";

export const needSchema = z.strictObject({
  action: identifier,
  resource: z.string().min(1),
  purpose: identifier.optional(),
});

export const version1Schema = z.strictObject({
  version: z.literal(1).default(1),
  /** The arguments that are paths on this machine, and the folder they are relative to. */
  paths: z.strictObject({ root: z.string(), arguments: z.array(z.string()).min(1) }).optional(),
  tools: z.record(z.string(), z.unknown()),
});

export const argumentSchema = z.strictObject({
  kind: z.enum(["path", "folder", "url", "email", "name", "number", "boolean", "text"]),
  optional: z.boolean().optional(),
  default: z.union([z.string(), z.number(), z.boolean()]).optional(),
  ignore_case: z.boolean().optional(),
  /** The server gets the value as the client wrote it, and only the ledger gets its one spelling. */
  as_written: z.boolean().optional(),
  scale: z.int().min(0).max(15).optional(),
});
export type Argument = z.infer<typeof argumentSchema>;

export const entrySchema = z.strictObject({
  ...needSchema.partial({ action: true }).shape,
  also: z.array(needSchema.partial({ action: true })).optional(),
  arguments: z.record(z.string(), z.unknown()).default({}),
  /** For each name in the attempt's `args`, the argument that gives it. */
  args: z.record(identifier, z.string()).default({}),
  approval: z.boolean().default(false),
  record_result: z.boolean().default(false),
  /** The digest of the tool's input schema when the entry was written. */
  schema: z.string().optional(),
  guessed: z.array(z.string()).default([]),
});

const entries = z.record(z.string(), z.unknown()).default({});

export const version2Schema = z.strictObject({
  version: z.literal(2),
  root: z.string().optional(),
  actions: z.record(identifier, privilege).default({}),
  max_request_bytes: z.int().min(1_024).max(limits.gateMessageBytes).optional(),
  completions: z.boolean().default(false),
  tools: entries,
  prompts: entries,
  resources: entries,
});
