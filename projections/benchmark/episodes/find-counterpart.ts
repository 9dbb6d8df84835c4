/** Finds, for a history, a counterpart with the same permissions and the future that tells the two apart. */
import type { Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import { covers } from "../../ledger/coverage.ts";
import { findWitness, type Side } from "../../ledger/diff/diff.ts";
import { replay } from "../../ledger/rules/apply-batch.ts";
import { check } from "../../ledger/rules/check.ts";
import type { Random } from "../random.ts";
import type { Draft } from "./family.ts";

const tries = 40;

/** Null unless every event is accepted. Changing issuers alone then leaves the permissions as they were. */
function sideOf(policy: Policy, history: Event[]): Side | null {
  const { state, verdicts } = replay(policy, history);
  return verdicts.every(({ outcome }) => outcome === "accepted")
    ? { state, moment: { at: state.head, time: state.timeAt(state.head) } }
    : null;
}

/**
 * Swapping two issuers keeps every word count. Where no swap works, `orRehome` lets one grant change its issuer.
 * `onSearch` is told of each search for a future, which is the slow step.
 */
export function findCounterpart(
  random: Random,
  policy: Policy,
  history: Event[],
  orRehome: boolean,
  onSearch?: () => void,
): [Draft, Draft] | null {
  const original = sideOf(policy, history);
  const grants = history.filter((event) => event.type === "grant");
  const couldIssue = (issuer: string, child: GrantEvent): boolean =>
    issuer !== child.issuer &&
    issuer !== child.subject &&
    (issuer === policy.owner ||
      grants.some((held) => held.subject === issuer && held.delegable && covers(held, child)));
  const swaps = grants.flatMap((a, place) =>
    grants
      .slice(place + 1)
      .filter((b) => couldIssue(b.issuer, a) && couldIssue(a.issuer, b))
      .map(
        (b) =>
          new Map([
            [a, b.issuer],
            [b, a.issuer],
          ]),
      ),
  );
  const holders = [...new Set([policy.owner, ...grants.map(({ subject }) => subject)])];
  const moves = orRehome
    ? grants.flatMap((grant) =>
        holders.filter((issuer) => couldIssue(issuer, grant)).map((issuer) => new Map([[grant, issuer]])),
      )
    : [];
  for (const issuers of original
    ? [...random.shuffled(swaps).slice(0, tries), ...random.shuffled(moves).slice(0, tries)]
    : []) {
    const changed = history.map((event) =>
      event.type === "grant" && issuers.has(event)
        ? { ...event, issuer: issuers.get(event) as string, parent: null }
        : event,
    );
    const counterpart = sideOf(policy, changed);
    if (original === null || counterpart === null) continue;
    // Either side may lead the search, so that being the original says nothing of the label.
    const [first, second] = random.shuffled([
      { side: original, history },
      { side: counterpart, history: changed },
    ]) as { side: Side; history: Event[] }[];
    if (!first || !second) continue;
    onSearch?.();
    const found = findWitness(first.side, second.side, ({ events, legalOnBoth }) => {
      const query = events.at(-1);
      const allowedNow =
        query?.type === "attempt" &&
        [original, counterpart].every(({ state, moment }) => check(state, query, moment).allowed);
      return legalOnBoth && allowedNow && events.length > 1 && events.length <= 6;
    });
    if (typeof found === "string") continue;
    const drafts = [first, second].map(
      (arm): Draft => ({ policy, history: arm.history, continuation: found.events, tags: { surface: "natural" } }),
    );
    return (found.outcomes[0] === "allow" ? drafts : drafts.reverse()) as [Draft, Draft];
  }
  return null;
}
