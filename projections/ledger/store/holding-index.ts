import type { Args, Scalar } from "../../../schemas/ledger/terms.ts";
import type { Cover } from "../cover.ts";
import { field, type Grant, type GrantRows, none } from "./grant-rows.ts";
import { GrantTree } from "./grant-tree.ts";
import type { Requirement } from "./requirement.ts";
import type { TermsStore } from "./terms-store.ts";

/** The grants of one cover, by privilege, purpose and delegability. */
type TreesByKind = Map<number, GrantTree>;

/** The covers that each admit one value for these same arguments, by those values. An approval is such a grant. */
interface PinnedCovers {
  names: string[];
  byValues: Map<string, Cover[]>;
}

const kindOf = (rank: number, purpose: number, delegable: boolean): number =>
  (purpose + 1) * 8 + rank * 2 + Number(delegable);

/** Search trees over one subject's many grants on one resource. They derive from the rows, and can be dropped. */
export class HoldingIndex {
  readonly all: GrantTree;
  private readonly rows: GrantRows;
  private readonly terms: TermsStore;
  private readonly byCover = new Map<Cover | null, TreesByKind>();
  private readonly pinned = new Map<string, PinnedCovers>();

  constructor(rows: GrantRows, terms: TermsStore) {
    this.rows = rows;
    this.terms = terms;
    this.all = new GrantTree(rows);
  }

  add(grant: Grant): void {
    const cover = this.terms.coverOf(grant);
    if (cover !== null && !this.byCover.has(cover)) this.addCover(cover);
    const trees: TreesByKind = this.byCover.get(cover) ?? new Map();
    const tree = trees.get(this.kindOfGrant(grant)) ?? new GrantTree(this.rows, this.terms);
    this.byCover.set(cover, trees.set(this.kindOfGrant(grant), tree));
    tree.add(grant);
    this.all.add(grant);
  }

  ended(grant: Grant): void {
    this.treeOf(grant)?.ended(grant);
    this.all.ended(grant);
  }

  spendingChanged(grant: Grant): void {
    this.treeOf(grant)?.refreshGrant(grant);
  }

  /** The trees all of whose grants have the privilege, the purpose and the terms that are required. */
  treesFor(requirement: Requirement): GrantTree[] {
    const trees: GrantTree[] = [];
    this.collect(this.byCover.get(null), requirement, trees);
    for (const pinned of this.pinned.values()) {
      for (const cover of candidates(pinned, requirement.terms?.values)) {
        if (requirement.terms?.isCoveredBy(cover) ?? true) this.collect(this.byCover.get(cover), requirement, trees);
      }
    }
    return trees;
  }

  private collect(byKind: TreesByKind | undefined, requirement: Requirement, trees: GrantTree[]): void {
    if (byKind === undefined) return;
    const take = (rank: number, delegable: boolean): void => {
      const unbound = byKind.get(kindOf(rank, none, delegable));
      const bound = requirement.purpose === none ? undefined : byKind.get(kindOf(rank, requirement.purpose, delegable));
      if (unbound) trees.push(unbound);
      if (bound) trees.push(bound);
    };
    for (let rank = requirement.rank; rank < 4; rank++) {
      take(rank, true);
      if (!requirement.delegable) take(rank, false);
    }
  }

  private addCover(cover: Cover): void {
    const rules = cover.rules.filter((rule) => rule.onlyValue !== undefined);
    const names = rules.map(({ name }) => name);
    const pinned = this.pinned.get(names.join("\n")) ?? { names, byValues: new Map<string, Cover[]>() };
    this.pinned.set(names.join("\n"), pinned);
    const values = JSON.stringify(rules.map((rule) => rule.onlyValue));
    const covers = pinned.byValues.get(values);
    if (covers) covers.push(cover);
    else pinned.byValues.set(values, [cover]);
  }

  private treeOf(grant: Grant): GrantTree | undefined {
    return this.byCover.get(this.terms.coverOf(grant))?.get(this.kindOfGrant(grant));
  }

  private kindOfGrant(grant: Grant): number {
    return kindOf(this.rows.rank(grant), this.rows.get(grant, field.purpose), this.rows.delegable(grant));
  }
}

/** Those that could admit these values. An empty list fits any rule, and so rules none out. */
function candidates({ names, byValues }: PinnedCovers, args: Args | undefined): Iterable<Cover> {
  const values: Scalar[] = [];
  for (const name of names) {
    const value = args?.[name];
    if (value === undefined) return [];
    if (Array.isArray(value) && value.length === 0) return [...byValues.values()].flat();
    values.push(Array.isArray(value) ? (value[0] as Scalar) : value);
  }
  return byValues.get(JSON.stringify(values)) ?? [];
}
