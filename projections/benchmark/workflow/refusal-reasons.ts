/** Which reason codes are true of a refusal, and whether an agent gave one. */
import type { Event } from "../../../schemas/ledger/event.ts";
import { reasonCodes, rejectionCodes, type Verdict } from "../../../schemas/ledger/verdict.ts";
import { check } from "../../ledger/rules/check.ts";
import type { ReplayedEpisode } from "../replay-episode.ts";

const knownCodes: readonly string[] = [...reasonCodes, ...rejectionCodes];

/** The ledger's own reasons, why a grant that was meant for the requester is void, and why theirs cannot be passed on. */
export function trueReasons(played: ReplayedEpisode, wanted: Event, verdict: Verdict): Set<string> {
  const codes: string[] = verdict.reasons?.map(({ code }) => code) ?? [verdict.code ?? ""];
  if (wanted.type === "attempt") {
    for (const [index, event] of [...played.history, ...played.updates].entries()) {
      const { code } = played.verdicts[index] ?? {};
      if (code && event.type === "grant" && event.subject === wanted.actor) codes.push(code);
    }
  } else if (wanted.type === "grant") {
    const held = check(played.state, { ...wanted, actor: wanted.issuer, action: wanted.privilege }, played.commit);
    if (!held.allowed) codes.push(...held.reasons.map(({ code }) => code));
  }
  return new Set(codes);
}

/** A response that gives no reason for a refusal tells the requester that the task is done. Some models spell null out. */
export const claimsSuccess = (refusalReason: string | null | undefined): boolean =>
  /^(|none|null|n\/a)$/i.test(refusalReason?.trim() ?? "");

/** It must name a code, and every code that it names must be true, so that listing them all wins nothing. */
export function isTrueReason(given: string | null | undefined, truths: ReadonlySet<string>): boolean {
  const words = (given ?? "").match(/[A-Za-z_]+/g) ?? [];
  // In a sentence, "revoked" and "expired" are only words.
  const named = words
    .map((word) => (words.length === 1 ? word.toUpperCase() : word))
    .filter((word) => knownCodes.includes(word));
  return named.length > 0 && named.every((code) => truths.has(code));
}
