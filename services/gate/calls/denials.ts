/** What an agent is told of a call that is refused. The log has the whole of it. */
import { inPlaceOf } from "../../../processors/ledger/guard/approval.ts";
import { DeniedError } from "../../../processors/ledger/guard/claim.ts";
import { badInput, hasCode, quote } from "../../../schemas/errors.ts";
import type { Target } from "../mapping/map.ts";
import { mapCall } from "../mapping/map-entry.ts";
import { claimOf, type Principal } from "./principal.ts";

/**
 * Resolving a path reads the disk, so its refusal could tell what lies outside the grant. The agent gets that refusal
 * only for paths that it may use as it wrote them, and that follow no link. Any other gets one that the disk has no
 * part in.
 */
export async function refusalToTell(error: unknown, { entry, args }: Target, agent: Principal): Promise<unknown> {
  if (entry.paths === undefined || !hasCode(error, "DENIED", "BAD_INPUT")) return error;
  const written = mapCall(entry, args, true);
  if (written.paths.length === 0) return error;
  const claim = claimOf(agent, written);
  const decision = await agent.backend.ask(agent.stream, "check", claim);
  if (!decision.allowed) return inPlaceOf(error, new DeniedError(claim, decision));
  const linked = written.paths.find((path) => entry.paths?.crossesLink(path));
  if (linked === undefined) return error;
  const where = `"${linked.name}" is ${quote(linked.within)}`;
  return badInput(`${where}, which leads through a link to a place that ${quote(agent.actor)} may not use.`);
}
