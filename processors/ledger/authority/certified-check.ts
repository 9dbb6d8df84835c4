import { randomBytes } from "node:crypto";
import { certify } from "../../../projections/ledger/proofs/certify.ts";
import type { Signer } from "../../../projections/ledger/proofs/signing.ts";
import { liveCovering } from "../../../projections/ledger/views/grants.ts";
import { badInput } from "../../../schemas/errors.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import type { Certificate } from "../../../schemas/ledger/proofs.ts";
import { callFields, parseQuery, type Query } from "../../../schemas/ledger/query.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import type { Projection } from "../projection/projection.ts";

export type Certified = Decision & { certificate: Certificate };

/** It sees the decision and the number of grants to be hashed first, and may refuse to have it certified. */
export type Vet = (decision: Decision, grants: number) => void;

export function certifiedCheck(
  { state, reader, stream }: Projection,
  asked: Query,
  nonce: unknown,
  sign: Signer,
  vet?: Vet,
): Certified {
  const decision = reader.check(asked);
  const parsed = parseQuery(asked, state.policy.clock);
  const extra = ([...callFields, "charged"] as const).find((field) => parsed[field] !== undefined);
  if (extra)
    throw badInput(`A certificate's statement has no place for "${extra}", so there is none for this query.`, extra);
  const query = { actor: parsed.actor, action: parsed.action, resource: parsed.resource, purpose: parsed.purpose };
  const covering = liveCovering(state, query, decision);
  vet?.(decision, covering.length);
  return {
    ...decision,
    certificate: certify(state, {
      stream,
      query,
      nonce: parseName(nonce, "nonce"),
      decision,
      covering,
      secret: randomBytes(32).toString("hex"),
      sign,
    }),
  };
}
