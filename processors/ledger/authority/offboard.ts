/** Ends all that a principal can do: its open requests, its grants and approvals, and those of its sub-agents. */
import type { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { type Offboarding, offboardRequestSchema } from "../../../schemas/ledger/offboarding.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import { splitWhenTooLarge } from "../../log/split-batch.ts";

const maxRounds = 10;

export interface OffboardSteps {
  /** The ledger with every append that was acknowledged before the call. */
  read<T>(question: (reader: LedgerQueries) => T): Promise<T>;
  append(events: readonly Event[]): Promise<Verdict[]>;
  /** The actors of the requests that are open or approved. */
  askers(): Promise<ReadonlySet<string>>;
  closeRequests(actors: ReadonlySet<string>, by: string): Promise<string[]>;
}

export interface OffboardScope {
  /** Only what comes through this principal. */
  via?: string;
  /** Whether the caller may be told of names that are like the subject's. */
  suggest?: boolean;
}

/**
 * Grants go first, since stopping must wait for nothing. Then the requests are closed, and whatever was approved or
 * granted meanwhile goes in a further round.
 */
export async function offboard(
  steps: OffboardSteps,
  request: unknown,
  { via, suggest }: OffboardScope,
): Promise<Offboarding> {
  const { subject, by, note } = parse(offboardRequestSchema, request, "an offboarding");
  const [verdicts, closed_requests]: [Verdict[][], string[]] = [[], []];
  const [actors, tried] = [new Set([subject]), new Set<string>()];
  for (let round = 0; round < maxRounds; round++) {
    const found = await steps.read((reader) => reader.toOffboard(subject, actors, via));
    for (const actor of found.subAgents) actors.add(actor);
    const ids = found.grants.filter((id) => !tried.has(id));
    if (ids.length === 0 && round > 0) {
      const { owner, unknown, similar } = await steps.read((reader) =>
        reader.what({ actor: subject, pending: true, via }, { suggest }),
      );
      return {
        verdicts: verdicts.flat(),
        closed_requests,
        owner,
        ...(unknown && { unknown }),
        ...(similar && { similar }),
      };
    }
    for (const id of ids) tried.add(id);
    const revokes = ids.map((id) => ({ ...revokeEvent(id, by), ...(note?.trim() && { note }) }));
    for (let done = 0; done < revokes.length; done += limits.batchEvents) {
      const batch = revokes.slice(done, done + limits.batchEvents);
      for await (const part of splitWhenTooLarge(batch, steps.append)) verdicts.push(part);
    }
    // Whoever may revoke none of it, as after a slip in `by`, has offboarded nobody.
    const all = verdicts.flat();
    if (by !== subject && all.length > 0 && all.every(({ code }) => code === "NOT_REVOKER")) continue;
    // A sub-agent's grant may have ended already, as when an earlier offboarding was cut off after its revokes.
    const askers = [...(await steps.askers())].filter((asker) => !actors.has(asker));
    for (const actor of await steps.read((reader) => reader.subAgentsAmong(subject, askers, via))) actors.add(actor);
    closed_requests.push(...(await steps.closeRequests(actors, by)));
  }
  const message = `${quote(subject)} keeps being given new grants, and may still hold some. Stop their issuer, then try again.`;
  throw new ResidualAuthError("CONFLICT", message);
}
