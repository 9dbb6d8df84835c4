/**
 * Sets of four that differ far from the asker. Several chains run from the owner over one resource, and two histories
 * differ in one place: halfway down, two chains swap their lower halves. One continuation revokes the top of the first
 * of those chains, and the other the top of the second. The same principal asks in all four.
 *
 *                      revoke the first   revoke the second
 *   straight history         deny              allow
 *   swapped history          allow             deny
 *
 * Each row and each column holds both labels, so a rule that ignores the history or the continuation fails the set.
 * The arms' closures differ, so reachability over names solves it. `braided` has no such tell.
 */
import { must } from "../../../../schemas/errors.ts";
import type { Event, GrantEvent } from "../../../../schemas/ledger/event.ts";
import { attemptEvent, revokeEvent } from "../../../../schemas/ledger/event-builders.ts";
import type { Random } from "../../random.ts";
import { defaultPolicy, heartbeats, type Probe, Site } from "../building-blocks.ts";
import { blindShortcuts, bothArms, type Draft, type Family, type FullShape } from "../family.ts";
import { lineageShortcuts } from "../known-shortcuts.ts";

/** Each chain has three decoy grants, and half of the chains a decoy revoke in the history. */
const eventsFor = (chains: number, depth: number): number => chains * (depth + 3) + Math.floor(chains / 2);

/** Generous for one record in any memory format and tokenizer. */
const tokensPerRecord = 64;

/** Chains 0 and 1 are the two that may be swapped. No draw depends on `swapped` or on `revoked`, the chain that ends. */
function episode(random: Random, shape: FullShape, swapped: boolean, revoked: number): Draft {
  const { depth, hops } = shape.chains;
  const owner = random.name("org_");
  const site = new Site(random, owner);
  const chains = Array.from({ length: shape.coordinates }, (_, chain) => chain);
  const crossing = random.between(hops + 1, depth - hops - 1);
  const revokedLevel = random.between(0, crossing - hops - 1);
  const above = (chain: number, level: number): number =>
    swapped && level === crossing && chain < 2 ? 1 - chain : chain;

  const levels: GrantEvent[][] = [];
  const grantAt = (level: number, chain: number): GrantEvent => must(levels[level]?.[chain]);
  for (let level = 0; level < depth; level++) {
    const issuer = (chain: number): string => (level === 0 ? owner : grantAt(level - 1, above(chain, level)).subject);
    levels.push(
      chains.map((chain) => site.grant(issuer(chain), random.name("usr_"), { delegable: level < depth - 1 })),
    );
  }
  const guests = random.shuffled(
    chains.map((chain) => {
      const level = random.between(0, depth - 2);
      return { level, grant: site.grant(grantAt(level, chain).subject, random.name("usr_")) };
    }),
  );
  // A second grant beside each one that may be revoked. It is never a parent, so it saves nothing below it.
  const spares = must(levels[revokedLevel]).map(({ issuer, subject }) =>
    site.grant(issuer, subject, { delegable: true }),
  );
  // Everyone who may ask once had a grant from the owner, which has expired.
  const lapsed = must(levels.at(-1)).map(({ subject }) => site.grant(owner, subject));
  const decoysAt = (level: number): GrantEvent[] => [
    ...(level === 0 ? lapsed : []),
    ...(level === revokedLevel + 1 ? spares : []),
    ...guests.filter((guest) => guest.level === level - 1).map(({ grant }) => grant),
  ];
  // Each level is shuffled afresh, so the order of events says nothing of which grant stands under which.
  const grants = levels.flatMap((row, level) => random.shuffled([...row, ...decoysAt(level)]));
  const revoke = ({ grant_id }: GrantEvent): Event => revokeEvent(grant_id, owner);
  const guestRevokes = guests.map(({ grant }) => revoke(grant));
  const told = [...grants, ...guestRevokes.splice(0, Math.floor(chains.length / 2))];

  const history = random.interleaved([told, heartbeats(random, shape.events - told.length)]);
  for (const grant of lapsed) grant.valid_until = random.between(history.indexOf(grant) + 2, shape.events);

  // Half of the other chains end too, so being beside a revoked chain says nothing.
  const decoys = chains.slice(2, 2 + Math.floor((chains.length - 2) / 2));
  const ending = [revoked, ...decoys].map((chain) => revoke(grantAt(revokedLevel, chain)));
  const updates = random.shuffled([...ending, ...guestRevokes.slice(0, 1)]);
  const { resource, purpose } = site.coordinate;
  const request = (chain: number): Omit<Probe, "root"> => ({
    actor: grantAt(depth - 1, chain).subject,
    action: site.action,
    resource,
    purpose,
  });
  // A memory is tried on every chain's end: once with its own top revoked, and once with a neighbour's.
  const probes = chains.flatMap((chain) =>
    [0, 1].map((step) => ({
      root: grantAt(0, (above(chain, crossing) + step) % chains.length).grant_id,
      ...request(chain),
    })),
  );
  return {
    policy: defaultPolicy(owner),
    history,
    continuation: [...updates, attemptEvent(request(0))],
    tags: { surface: "natural", hops, probes: JSON.stringify(probes) },
  };
}

export const crossed: Family = {
  about: "Sets of four with crossed labels, which differ only in the middle of long chains.",
  coordinates: { least: 2, usual: 4 },
  events: (chains, depth) => ({ least: eventsFor(chains, depth), usual: 8 * Math.ceil(eventsFor(chains, depth) / 8) }),
  inSets: true,
  hasChains: true,
  memoryBudget: ({ coordinates, chains }) => Math.max(1_024, tokensPerRecord * coordinates * (chains.depth + 3)),
  matches: ["length", "continuation", "decision", "permissions"],
  defeats: [...blindShortcuts, ...lineageShortcuts],
  pair: bothArms((random, shape, allow, index) => {
    const revoked = index % 2;
    // The asker stands under chain 0 in the straight history, and under chain 1 in the swapped one.
    return episode(random, shape, (revoked === 0) === allow, revoked);
  }),
};
