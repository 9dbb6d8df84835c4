/** What the projections of a checkpoint look like. */
import { z } from "zod";
import { privilege, whole } from "./fields.ts";
import { policySchema } from "./policy.ts";

const moment = { at: whole, time: whole };
const names = z.array(z.string());
const coordinate = { resource: z.string(), privilege, purpose: z.string().nullable() };
const next = whole
  .optional()
  .describe("Present when there is more: pass it as `after`, with the same `at` and `time`.");

export const grantViewSchema = z.object({
  grant_id: z.string(),
  issuer: z.string(),
  subject: z.string(),
  ...coordinate,
  delegable: z.boolean(),
  valid_from: whole,
  valid_until: whole.nullable(),
  parent: z.string().nullable(),
  state: z.enum(["effective", "pending", "expired", "revoked", "cascade_revoked"]),
  seq: whole.describe("The checkpoint at which it was issued."),
  t: whole,
  ended_at: whole.optional().describe("The checkpoint of the revoke that ended it."),
  ended_by: z.string().optional().describe("The grant that this revoke named."),
});
export type GrantView = z.infer<typeof grantViewSchema>;
export type GrantState = GrantView["state"];

export const ledgerViewSchema = z.object({ ...moment, grants: z.array(grantViewSchema), next });
export type LedgerView = z.infer<typeof ledgerViewSchema>;

export const residualViewSchema = ledgerViewSchema.extend({ digest: z.string() });
export type ResidualView = z.infer<typeof residualViewSchema>;

export const lineageViewSchema = z.object({
  ...moment,
  grants: z.array(
    grantViewSchema.extend({ collapsed: whole.describe("Its children that are left out, counted up to 10,000.") }),
  ),
  total: whole.describe("All the grants issued by this checkpoint."),
});
export type LineageView = z.infer<typeof lineageViewSchema>;

const edges = z.array(z.tuple([z.string(), z.string()]));
export const graphViewSchema = z.object({
  ...moment,
  coordinates: z.array(z.object({ ...coordinate, edges, reachable: names, closure: edges.optional() })),
  next,
});
export type GraphView = z.infer<typeof graphViewSchema>;
export type CoordinateView = GraphView["coordinates"][number];
export type Coordinate = Pick<GrantView, "resource" | "privilege" | "purpose">;

export const whoViewSchema = z.object({
  ...moment,
  actors: names,
  paths: z.array(names).describe("For each actor, in the same order, the chain of grants that allows it."),
  similar: names
    .optional()
    .describe("When no grant ever named the resource or a folder above it: those that nearly do."),
});
export type WhoView = z.infer<typeof whoViewSchema>;

export const whatViewSchema = z.object({
  ...moment,
  owner: z.boolean().describe("The owner holds every right, without a grant."),
  grants: z.array(grantViewSchema),
  unknown: z.literal(true).optional().describe("No grant was ever issued to this name."),
  similar: names.optional().describe("With no grants: names that may have been meant. A principal's token gets none."),
});
export type WhatView = z.infer<typeof whatViewSchema>;

const access = z.object({ actor: z.string(), grant_id: z.string(), ...coordinate });
export const impactViewSchema = z.object({
  ...moment,
  ended: names,
  loses: z.array(access),
  keeps: z.array(access.extend({ by: z.string(), until: whole.nullable() })),
});
export type ImpactView = z.infer<typeof impactViewSchema>;

/** How far the ingest of one file has come. It is stored with the last event of each batch. */
export const progressSchema = z.strictObject({
  file: z.string().regex(/^[0-9a-f]{64}$/),
  from: whole,
  done: whole,
  total: whole,
});
export type Progress = z.infer<typeof progressSchema>;

export const streamInfoSchema = z.object({
  stream: z.string(),
  policy: policySchema,
  head: whole,
  t: whole.describe("The `t` of the head."),
  time: whole.describe("The instant of a check at the head."),
  ingests: z.array(progressSchema),
  principal: z.string().optional().describe("Over HTTP, the name in the caller's token."),
});
export type StreamInfo = z.infer<typeof streamInfoSchema>;
