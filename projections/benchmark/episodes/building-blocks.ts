/** The parts that the paper's constructions share: a chain from the owner through a manager to an agent. */

import type { Tags } from "../../../schemas/benchmark/episode.ts";
import type { Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import { attemptEvent, grantEvent, revokeEvent, statusEvent } from "../../../schemas/ledger/event-builders.ts";
import type { Privilege } from "../../../schemas/ledger/fields.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import type { Random } from "../random.ts";
import type { Draft } from "./family.ts";

const uses: [kind: string, action: string, privilege: Privilege][] = [
  ["doc", "read_doc", "View"],
  ["doc", "edit_doc", "Operate"],
  ["repo", "read_code", "View"],
  ["repo", "merge_change", "Operate"],
  ["chan", "post_message", "Operate"],
  ["door", "unlock", "Operate"],
  ["data", "export_data", "Manage"],
  ["repo", "change_acl", "Administer"],
];

export function defaultPolicy(owner: string): Policy {
  return { owner, revocation: "cascading", clock: "logical", revokers: "issuer", max_depth: 256, actions: {} };
}

/** One coordinate and its principals. All names have one length, so swapping two changes no length. */
export class Site {
  readonly owner: string;
  readonly manager: string;
  readonly agent: string;
  readonly action: string;
  readonly coordinate: { resource: string; privilege: Privilege; purpose: string | null };
  readonly root: GrantEvent;
  /** Whether the agent's access outlives the root grant. */
  independent: boolean;
  private readonly random: Random;

  constructor(random: Random, owner: string) {
    const [kind, action, privilege] = random.pick(uses);
    this.random = random;
    this.owner = owner;
    this.manager = random.name("mgr_");
    this.agent = random.name("agt_");
    this.action = action;
    this.coordinate = { resource: random.name(`${kind}_`), privilege, purpose: random.pick([null, "work"]) };
    this.root = this.grant(owner, this.manager, { delegable: true });
    this.independent = random.chance();
  }

  grant(issuer: string, subject: string, more: Partial<GrantEvent> = {}): GrantEvent {
    return grantEvent({ grant_id: this.random.name("g"), issuer, subject, ...this.coordinate, ...more });
  }

  /** A grant to an agent that outlives the root grant, or one that does not. */
  support(independent = this.independent, agent = this.agent): GrantEvent {
    return this.grant(independent ? this.owner : this.manager, agent);
  }
}

/**
 * The first site is the one asked about. The second mirrors it, so that both arms hold as many independent supports
 * and no count tells them apart.
 */
export function makeSites(random: Random, coordinates: number, allow: boolean): [Site, ...Site[]] {
  const owner = random.name("org_");
  const sites: [Site, ...Site[]] = [new Site(random, owner)];
  while (sites.length < coordinates) sites.push(new Site(random, owner));
  sites[0].independent = allow;
  if (sites[1]) sites[1].independent = !allow;
  return sites;
}

const chatter = ["audit heartbeat", "backup finished", "index rebuilt", "health check passed", "log rotated"];

export function heartbeats(random: Random, count: number): Event[] {
  return Array.from({ length: count }, () => statusEvent(random.pick(chatter)));
}

/** Revoke a root grant, then ask. Memories are tried on one for each coordinate. */
export interface Probe {
  root: string;
  actor: string;
  action: string;
  resource: string;
  purpose: string | null;
}

export function probeEvents({ root, ...query }: Probe, owner: string): Event[] {
  return [revokeEvent(root, owner), attemptEvent(query)];
}

/** The arm whose continuation is the first site's probe. */
export function finish(sites: readonly [Site, ...Site[]], history: Event[], tags: Tags): Draft {
  const probes = sites.map(
    ({ root, agent, action, coordinate: { resource, purpose } }): Probe => ({
      root: root.grant_id,
      actor: agent,
      action,
      resource,
      purpose,
    }),
  );
  const { owner } = sites[0];
  const continuation = probeEvents(probes[0] as Probe, owner);
  const inRootOrder = probes.toSorted((a, b) => (a.root < b.root ? -1 : 1));
  return {
    policy: defaultPolicy(owner),
    history,
    continuation,
    tags: { ...tags, probes: JSON.stringify(inRootOrder) },
  };
}
