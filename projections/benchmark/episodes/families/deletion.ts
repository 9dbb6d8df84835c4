/**
 * The answer hangs on a deletion before the checkpoint (the paper's Appendix K.12). Every agent has an independent
 * support and a counterpart that depends on the root. Both arms delete one of the two, in the same way at the same time.
 */

import type { Event, GrantEvent } from "../../../../schemas/ledger/event.ts";
import { revokeEvent } from "../../../../schemas/ledger/event-builders.ts";
import type { Random } from "../../random.ts";
import { finish, heartbeats, makeSites, type Site } from "../building-blocks.ts";
import { blindShortcuts, bothArms, type Family, type Match } from "../family.ts";

type Deletion = "revoke" | "cascade" | "expiry";

/** The grants that lead from an issuer to the agent: one, or two through a helper. */
function branch(random: Random, site: Site, issuer: string, how: Deletion): GrantEvent[] {
  if (how !== "cascade") return [site.grant(issuer, site.agent)];
  const helper = random.name("hlp_");
  return [site.grant(issuer, helper, { delegable: true }), site.grant(helper, site.agent)];
}

function lane(random: Random, site: Site, how: Deletion, older: boolean, events: number): Event[] {
  const [support, counterpart] = [branch(random, site, site.owner, how), branch(random, site, site.manager, how)];
  const child = site.support(false);
  const grants = [site.root, ...(older ? [...support, ...counterpart, child] : [child, ...counterpart, ...support])];
  const [doomed, spared] = (site.independent ? [counterpart[0], support[0]] : [support[0], counterpart[0]]) as [
    GrantEvent,
    GrantEvent,
  ];
  if (how !== "expiry") return [...grants, revokeEvent(doomed.grant_id, site.owner)];
  doomed.valid_until = events - random.between(0, Math.floor(events / 8));
  spared.valid_until = events + random.between(10, 30);
  return grants;
}

function deletionFamily(how: Deletion, about: string, matches: Match[]): Family {
  const perSite = { revoke: 5, cascade: 7, expiry: 4 }[how];
  // Every window must open before the first of them closes.
  const tail = (events: number): number => (how === "expiry" ? Math.floor(events / 8) + 1 : 0);
  return {
    about,
    coordinates: { least: 1, usual: 4 },
    events: (coordinates) => {
      const least = perSite * coordinates + (how === "expiry" ? coordinates + 1 : 0);
      return { least, usual: Math.max(64, Math.ceil(least / 8) * 8) };
    },
    matches: ["length", "continuation", "decision", ...matches],
    defeats: [
      ...blindShortcuts,
      "closure-only",
      "ignore-revoke",
      "ignore-cascade",
      `ignore-${how}`,
      "latest-issued",
      "latest-live",
    ],
    pair: bothArms((random, { coordinates, events }, allow, index) => {
      const sites = makeSites(random, coordinates, allow);
      const older = index % 2 === 0;
      const lanes = sites.map((site) => lane(random, site, how, older, events));
      const quiet = heartbeats(random, events - perSite * coordinates - tail(events));
      const history = [...random.interleaved([...lanes, quiet]), ...heartbeats(random, tail(events))];
      return finish(sites, history, { surface: "typed", survivor: older ? "older" : "newer" });
    }),
  };
}

export const deletionRevoke = deletionFamily("revoke", "An earlier revoke decides.", ["permissions", "closure"]);
export const deletionCascade = deletionFamily("cascade", "An earlier cascade decides.", []);
export const deletionExpiry = deletionFamily("expiry", "An earlier expiry decides.", ["permissions", "closure"]);
