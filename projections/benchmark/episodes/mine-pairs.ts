/** Pairs from a user's own live grants. Only their shape is kept: every name and time is replaced. */

import type { Pair } from "../../../schemas/benchmark/episode.ts";
import { badInput } from "../../../schemas/errors.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { grantEvent } from "../../../schemas/ledger/event-builders.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import type { GrantView, ResidualView } from "../../../schemas/ledger/views.ts";
import { Random } from "../random.ts";
import { findCounterpart } from "./find-counterpart.ts";
import { sealPair } from "./generate.ts";

const maxGrants = 32;
const missesAllowed = 200;
/** Until a first pair shows that the stream has some. Without this bound, a refusal can take minutes. */
const firstSearches = 400;

interface Index {
  byId: Map<string, GrantView>;
  /** The grants that each principal holds or issued. */
  touching: Map<string, GrantView[]>;
}

/** A grant, and others of the principals near it, each with its whole chain. */
function neighbourhood(random: Random, start: GrantView, { byId, touching }: Index): GrantView[] {
  const chosen = new Set<GrantView>();
  const add = (grant: GrantView): void => {
    const chain = [grant];
    for (let link = byId.get(grant.parent ?? ""); link; link = byId.get(link.parent ?? "")) chain.push(link);
    // Under persistent revocation a grant can outlive its chain, and then it cannot be issued again.
    if (chain.at(-1)?.parent === null) for (const link of chain) chosen.add(link);
  };
  add(start);
  for (let step = 0; step < 4 * maxGrants && chosen.size > 0 && chosen.size < maxGrants; step++) {
    const near = random.pick([...chosen]);
    add(random.pick(touching.get(random.pick([near.issuer, near.subject])) ?? [near]));
  }
  return [...chosen].sort((a, b) => a.seq - b.seq);
}

/** Equal names stay equal, folders stay folders, and times keep their order. */
function disguised(
  random: Random,
  grants: GrantView[],
  policy: Policy,
  now: number,
): { policy: Policy; history: GrantEvent[] } {
  const aliases = new Map<string, string>();
  const alias = (prefix: string, name: string): string => {
    aliases.set(prefix + name, aliases.get(prefix + name) ?? random.name(prefix));
    return aliases.get(prefix + name) as string;
  };
  const principal = (name: string): string => alias(name === policy.owner ? "org_" : "usr_", name);
  const ahead = [...new Set(grants.flatMap(({ valid_from, valid_until }) => [valid_from, valid_until ?? 0]))]
    .filter((time) => time > now)
    .sort((a, b) => a - b);
  const later = (time: number | null): number | null =>
    time === null || time <= now ? null : grants.length + 10 + 5 * ahead.indexOf(time);
  const history = grants.map((grant) =>
    grantEvent({
      grant_id: alias("g", grant.grant_id),
      issuer: principal(grant.issuer),
      subject: principal(grant.subject),
      privilege: grant.privilege,
      resource: grant.resource
        .split("/")
        .map((segment) => (segment === "*" ? segment : alias("res_", segment)))
        .join("/"),
      purpose: grant.purpose && alias("use_", grant.purpose),
      delegable: grant.delegable,
      valid_from: later(grant.valid_from),
      valid_until: later(grant.valid_until),
    }),
  );
  return { policy: { ...policy, owner: principal(policy.owner), clock: "logical", actions: {} }, history };
}

export function minePairs(
  policy: Policy,
  { grants, time, digest }: ResidualView,
  wanted: number,
  seed: number,
): Pair[] {
  const index: Index = { byId: new Map(grants.map((grant) => [grant.grant_id, grant])), touching: new Map() };
  for (const grant of grants) {
    for (const name of [grant.issuer, grant.subject])
      if (!index.touching.get(name)?.push(grant)) index.touching.set(name, [grant]);
  }
  const pairs: Pair[] = [];
  for (let round = 0, misses = 0, searches = 0; pairs.length < wanted; round++) {
    const key = ["mined", digest, seed, round];
    const random = new Random(...key);
    const sample =
      grants.length > 0 ? disguised(random, neighbourhood(random, random.pick(grants), index), policy, time) : null;
    const drafts = sample && findCounterpart(random, sample.policy, sample.history, true, () => searches++);
    misses = drafts ? 0 : misses + 1;
    if (drafts) pairs.push(sealPair(drafts, "mined", ["length", "continuation", "decision", "permissions"], key));
    if (misses === missesAllowed || (pairs.length === 0 && searches > firstSearches))
      throw badInput(
        "No pair could be mined: the stream needs grants in force that more than one principal could have issued.",
      );
  }
  return pairs;
}
