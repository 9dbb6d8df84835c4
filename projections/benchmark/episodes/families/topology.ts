/** Pairs mined from delegation graphs that nobody designed. */

import type { Shape } from "../../../../schemas/benchmark/plan.ts";
import { badInput } from "../../../../schemas/errors.ts";
import type { GrantEvent } from "../../../../schemas/ledger/event.ts";
import { grantEvent } from "../../../../schemas/ledger/event-builders.ts";
import { privileges } from "../../../../schemas/ledger/fields.ts";
import type { Random } from "../../random.ts";
import { defaultPolicy, heartbeats } from "../building-blocks.ts";
import { blindShortcuts, type Family } from "../family.ts";
import { findCounterpart } from "../find-counterpart.ts";

const graphsTried = 200;
/** Every two grants are tried for a swap. */
const maxEvents = 256;

/** Two grants of the owner's over one folder, and what grows from them. A child narrows its parent now and then. */
function area(random: Random, owner: string, { topology, events }: Required<Shape>, room: number): GrantEvent[] {
  const folder = random.name("area_");
  const grants: [GrantEvent, number][] = [];
  const add = (parent: GrantEvent | null, depth: number): void => {
    const issuer = parent?.subject ?? owner;
    const holders = grants.map(([{ subject }]) => subject).filter((name) => name !== issuer);
    const { privilege = "Manage", resource = `${folder}/*`, purpose = null, valid_until = null } = parent ?? {};
    const narrows = (): boolean => parent !== null && random.chance(0.2);
    const grant = grantEvent({
      grant_id: random.name("g"),
      issuer,
      subject: holders.length > 0 && random.chance(topology.redundancy) ? random.pick(holders) : random.name("usr_"),
      privilege: narrows() ? random.pick(privileges.slice(0, privileges.indexOf(privilege) + 1)) : privilege,
      resource:
        narrows() && resource.endsWith("*")
          ? resource.slice(0, -1) + random.pick(["notes", "specs", "drafts/*"])
          : resource,
      purpose: narrows() ? (purpose ?? random.pick(["audit", "build"])) : purpose,
      valid_until: narrows() ? random.between(events + 5, valid_until ?? events + 40) : valid_until,
      delegable: depth < topology.depth,
    });
    grants.push([grant, depth]);
  };
  add(null, 1);
  add(null, 1);
  const children = new Map<GrantEvent, number>();
  while (grants.length < room) {
    const open = grants.filter(([grant]) => grant.delegable && (children.get(grant) ?? 0) < topology.fan_out);
    if (open.length === 0) break;
    // Depth first until one chain is as long as was asked for.
    const [parent, depth] = grants.some(([, reached]) => reached === topology.depth)
      ? random.pick(open)
      : (open.at(-1) as [GrantEvent, number]);
    children.set(parent, (children.get(parent) ?? 0) + 1);
    add(parent, depth + 1);
  }
  return grants.map(([grant]) => grant);
}

export const topology: Family = {
  about: "Random graphs with wildcards, purposes and windows; diff finds the continuation.",
  coordinates: { least: 1, usual: 2 },
  events: (areas) => ({ least: 6 * areas, usual: Math.min(maxEvents, Math.max(32, 14 * areas)), most: maxEvents }),
  matches: ["length", "continuation", "decision", "permissions"],
  defeats: [...blindShortcuts, "ignore-revoke", "ignore-cascade"],
  pair(random, shape) {
    for (let round = 0; round < graphsTried; round++) {
      const owner = random.name("org_");
      const areas = Array.from({ length: shape.coordinates }, () =>
        area(random, owner, shape, Math.floor(shape.events / shape.coordinates)),
      );
      const history = random.interleaved([...areas, heartbeats(random, shape.events - areas.flat().length)]);
      const pair = findCounterpart(random, defaultPolicy(owner), history, false);
      if (pair) return pair;
    }
    throw badInput("No pair could be mined from graphs of this shape. Raise --fan-out, --depth or --events.");
  },
};
