/** Path-or-cut certificates (the paper's Appendix G.2). */

import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Certificate } from "../../../schemas/ledger/proofs.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import { count } from "../../../schemas/limits.ts";
import { digest } from "../digest.ts";
import { chainOf, type Grant, isEffective } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { levelsOver, rootOf, type SaltedEdge, siblingsOf } from "./merkle.ts";
import { type Signer, signedBytes } from "./signing.ts";

/** About a second of hashing, during which the node answers nothing else. */
const maxEdges = 50_000;

export interface Certifying extends Pick<Certificate["statement"], "stream" | "query" | "nonce"> {
  decision: Decision;
  /** The live grants that cover the query at the decision's moment, whoever holds them. */
  covering: readonly Grant[];
  /** Random, and never shown. The salts come from it. */
  secret: string;
  sign: Signer;
}

/** Under cascading revocation every ancestor of an effective covering grant is one too, so reachability is the ledger's answer. */
export function certify(
  state: LedgerState,
  { stream, query, nonce, decision, covering, secret, sign }: Certifying,
): Certificate {
  const { owner, revocation } = state.policy;
  if (revocation !== "cascading") {
    throw badInput(
      "Under persistent revocation a grant outlives its path from the owner, so the graph cannot speak for the ledger, and there is no certificate.",
    );
  }
  if (state.actions.rankOf(query.action, decision.at) === undefined)
    throw badInput(
      `${quote(query.action)} is no known action, so there is no graph of grants that cover it.`,
      "action",
    );
  const metered = covering.find((grant) => grant.nearestBudget && isEffective(grant, decision));
  if (metered !== undefined) {
    throw badInput(
      `A "budget" could decide this, and a graph of grants cannot speak for one, so there is no certificate.`,
      "budget",
    );
  }
  const { at, time, allowed } = decision;
  const keyOf = (grant: Grant): string => `${state.issuerOf(grant)}\n${grant.subject}`;
  const keys = new Set(covering.filter((grant) => isEffective(grant, decision)).map(keyOf));
  if (keys.size > maxEdges)
    throw new ResidualAuthError("TOO_LARGE", `A certificate commits to at most ${count(maxEdges)} edges.`);
  // In the order of their salts, so that a leaf's place says nothing of its neighbours.
  const edges = [...keys]
    .map(
      (key): SaltedEdge => ({
        from: key.split("\n")[0] as string,
        to: key.split("\n")[1] as string,
        salt: digest(secret + key).slice(0, 32),
      }),
    )
    .sort((a, b) => (a.salt < b.salt ? -1 : 1));
  const levels = levelsOver(edges);
  const statement = { version: 1 as const, stream, at, time, query, nonce, allowed, owner, root: rootOf(levels) };
  const signed = { statement, signature: sign(signedBytes("certificate", statement)) };
  if (!decision.allowed)
    return { ...signed, cut: { members: [...new Set([owner, ...edges.map(({ to }) => to)])].sort(), edges } };

  // A chain may pass through a principal twice, and a path must be simple.
  const stops = [owner];
  for (const { subject } of chainOf(state.grants.find(decision.path.at(-1) ?? "", at)).reverse()) {
    if (stops.includes(subject)) stops.length = stops.indexOf(subject);
    stops.push(subject);
  }
  const path = stops.slice(1).map((to, hop) => {
    const index = edges.findIndex((edge) => edge.from === stops[hop] && edge.to === to);
    return { ...(edges[index] as SaltedEdge), siblings: siblingsOf(levels, index) };
  });
  return { ...signed, path };
}
