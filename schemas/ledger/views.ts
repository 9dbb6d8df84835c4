/** What the projections of a checkpoint look like. */

import { z } from "zod";
import { identifier, privilege, whole } from "./fields.ts";
import { origins } from "./origin.ts";
import { policySchema } from "./policy.ts";
import { amountsSchema, termsShape } from "./terms.ts";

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
  ...termsShape,
  remaining: amountsSchema.optional().describe("What is left of its own budget."),
  renews_at: whole.optional().describe("When its budget next starts afresh."),
  available: amountsSchema.optional().describe("In `what`: for each meter, the least that its whole chain has left."),
  usable_for: names.optional().describe("In `what` with `usable`: the actions of which it allows some call now."),
  note: z.string().optional(),
  replaces: z.string().optional().describe("The grant that it is a reissue of."),
  origin: z.enum(origins).optional(),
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

/** A grant's terms, with the least that its chain has left. */
const limitsSchema = z.object({ ...termsShape, remaining: amountsSchema.optional() });
export type Limits = z.infer<typeof limitsSchema>;

export const whoViewSchema = z.object({
  ...moment,
  actors: names,
  paths: z.array(names).describe("For each actor, in the same order, the chain of grants that allows it."),
  terms: z.array(limitsSchema).optional().describe("Where any has terms: for each actor, those of that grant."),
  limited: z
    .array(limitsSchema.extend({ actor: z.string(), path: names }))
    .optional()
    .describe("Others' grants for this action and resource, which refuse these arguments or have too little left."),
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

const access = z.object({ actor: z.string(), grant_id: z.string(), ...coordinate, ...limitsSchema.shape });
export const impactViewSchema = z.object({
  ...moment,
  ended: names,
  loses: z.array(access),
  keeps: z.array(access.extend({ by: z.string(), until: whole.nullable(), by_terms: limitsSchema.optional() })),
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
  added_actions: z.record(z.string(), privilege).optional().describe("What `amend` has added to the policy."),
  ingests: z.array(progressSchema),
  principal: z.string().optional().describe("Over HTTP, the name in the caller's token."),
});
export type StreamInfo = z.infer<typeof streamInfoSchema>;

export const reissuedSchema = z.object({
  grants: z.array(
    z.object({
      grant_id: z.string(),
      replaces: z.string(),
      issuer: z.string(),
      subject: z.string(),
      valid_until: whole.nullable(),
    }),
  ),
  dropped: z
    .array(z.object({ grant_id: z.string(), why: z.string() }))
    .optional()
    .describe("Live grants that end with no copy."),
  cut_short: z.literal(true).optional().describe("The ttl would have outlasted the parent."),
  dry_run: z.literal(true).optional(),
});
export type Reissued = z.infer<typeof reissuedSchema>;

export const reissueRequestSchema = z.strictObject({
  grant_id: identifier,
  subject: identifier.optional().describe("The new holder. By default the same."),
  ttl: z.union([whole, z.string()]).optional().describe("How long it lasts from now. By default it keeps its end."),
  dry_run: z.boolean().optional().describe("Give the plan, and record nothing."),
  id: identifier.optional().describe("An idempotency key."),
});
export type ReissueRequest = z.input<typeof reissueRequestSchema>;
