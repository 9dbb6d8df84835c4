import type { CallFilter } from "../call-filter.ts";
import { type Grant, type Moment, never } from "../grant.ts";
import { GrantTree } from "./grant-tree.ts";
import { pinOf, pinsAdmitting, type Search, type Visitor } from "./search.ts";
import type { StoredGrant } from "./stored-grant.ts";

/** Grants with the same pin, purpose, privilege and delegability, and the same filter unless it is `mixed`. */
interface Group {
  rank: number;
  delegable: boolean;
  filter: CallFilter | null | "mixed";
  tree: GrantTree;
}

/** A search looks at every group of a pin and purpose, so further filters share a group. */
const maxGroups = 8;

/** Search trees over one subject's many grants on one resource. They derive from the grants, and can be dropped. */
export class HoldingIndex {
  private readonly all = new GrantTree({ skipsSpent: false });
  private readonly byPin = new Map<string, Map<string | null, Group[]>>();

  /** In issue order. */
  constructor(grants: readonly StoredGrant[]) {
    for (const grant of grants) this.add(grant);
    const ended = grants.filter((grant) => grant.endedAt !== never).sort((a, b) => a.endedAt - b.endedAt);
    for (const grant of ended) this.ended(grant);
  }

  add(grant: StoredGrant): void {
    this.treeOf(grant).add(grant);
    this.all.add(grant);
  }

  ended(grant: StoredGrant): void {
    this.treeOf(grant).ended(grant);
    this.all.refreshGrant(grant);
  }

  /** The grant's calls have run out, or that has been undone. */
  spendingChanged(grant: StoredGrant): void {
    this.treeOf(grant).refreshGrant(grant);
  }

  /** The earliest grant that is accepted, if it is earlier than `best`; otherwise `best`. */
  earliest<S extends Search>(
    search: S,
    accepts: (grant: Grant, search: S) => boolean,
    best: Grant | null,
  ): Grant | null {
    let found = best;
    for (const tree of this.treesFor(search)) {
      for (let place = tree.nextEffective(0, 1, search); place >= 0; place = tree.nextEffective(place + 1, 1, search)) {
        const grant = tree.grants[place] as Grant;
        if (found !== null && grant.number > found.number) break;
        if (!accepts(grant, search)) continue;
        found = grant;
        break;
      }
    }
    return found;
  }

  /** It may pass over a grant that a cascade ended together with a newer one of the same run. */
  visitCandidates(search: Search, startRun: () => Visitor): void {
    for (const tree of this.treesFor(search)) {
      const visit = startRun();
      for (let place = tree.newestBy(search.at); place >= 0; place--) {
        // With `via`, the newer grant that stands for the others may be one that does not count.
        if (search.via === null) place = tree.previousShown(place, search.at);
        const grant = tree.grants[place];
        if (grant === undefined || visit(grant) === "done") break;
      }
    }
  }

  visitEffective({ at, time }: Moment, visit: Visitor): void {
    const { all } = this;
    const span = { at, time, since: time };
    let place = all.nextEffective(all.newestBy(at), -1, span);
    while (place >= 0 && visit(all.grants[place] as Grant) !== "done") place = all.nextEffective(place - 1, -1, span);
  }

  private treesFor(search: Search): GrantTree[] {
    const { byPin } = this;
    const trees: GrantTree[] = [];
    const hasPins = byPin.size > Number(byPin.has(""));
    for (const pin of (hasPins ? pinsAdmitting(search.args) : null) ?? byPin.keys()) {
      for (const purpose of search.purpose === null ? [null] : [null, search.purpose]) {
        for (const { rank, delegable, filter, tree } of byPin.get(pin)?.get(purpose) ?? []) {
          if (rank < search.rank || (search.delegable && !delegable)) continue;
          if (filter === null || filter === "mixed" || (search.hasActions(filter) && search.hasArguments(filter)))
            trees.push(tree);
        }
      }
    }
    return trees;
  }

  private treeOf(grant: StoredGrant): GrantTree {
    const { rank, delegable, purpose } = grant;
    const pin = pinOf(grant.filter);
    const byPurpose = this.byPin.get(pin) ?? new Map<string | null, Group[]>();
    const groups = byPurpose.get(purpose) ?? [];
    const groupOf = (filter: Group["filter"]): Group | undefined =>
      groups.find((group) => group.filter === filter && group.rank === rank && group.delegable === delegable);
    const filter = groups.length < maxGroups ? grant.filter : "mixed";
    const known = groupOf(grant.filter) ?? groupOf(filter);
    if (known) return known.tree;
    const tree = new GrantTree({ skipsSpent: true });
    this.byPin.set(pin, byPurpose.set(purpose, [...groups, { rank, delegable, filter, tree }]));
    return tree;
  }
}
