import { countWhile } from "../column.ts";
import { isLive, never, type Span, wasCascaded } from "../grant.ts";
import type { StoredGrant } from "./stored-grant.ts";

const block = 8;

/** Where each bound stands in a node. `opens` is negated, so that all four are maxima. */
const bound = { revoked: 0, expires: 1, opens: 2, shown: 3 } as const;
const bounds = 4;

/** Whether a node's bounds leave room for a grant that is sought. */
type MayHold = (tree: Float64Array, node: number) => boolean;

const read = (tree: Float64Array, node: number, which: number): number => tree[node * bounds + which] as number;

/**
 * Grants in issue order, under a tree of maxima that lets a search skip the dead and the pending at any checkpoint.
 *
 * Each node bounds its grants four ways: the latest revoke among the revoked, the latest expiry and the earliest opening
 * among the others, and the last checkpoint at which one still gives a reason of its own. Grants with the same filter that
 * one cascade ended share a reason, so from then on only the newest of them is shown. With `skipsSpent`, it counts
 * a grant whose calls have run out as revoked from then on.
 */
export class GrantTree {
  readonly grants: StoredGrant[] = [];
  private readonly skipsSpent: boolean;
  private hidden: Set<StoredGrant> | null = null;
  private lastCascaded: StoredGrant | null = null;
  private tree: Float64Array | null = null;
  private leaves = 0;

  constructor({ skipsSpent }: { skipsSpent: boolean }) {
    this.skipsSpent = skipsSpent;
  }

  add(grant: StoredGrant): void {
    this.grants.push(grant);
    if (this.grants.length > this.leaves * block) this.tree = null;
    this.refresh(this.grants.length - 1);
  }

  /** Called for each grant of a revoke, with no other revoke in between. */
  ended(grant: StoredGrant): void {
    const other = this.lastCascaded;
    if (wasCascaded(grant)) {
      this.lastCascaded = grant;
      if (other?.endedAt === grant.endedAt && other.filter === grant.filter) {
        const [older, newer] = other.number < grant.number ? [other, grant] : [grant, other];
        this.lastCascaded = newer;
        this.hidden ??= new Set();
        this.hidden.add(older);
        this.refreshGrant(other);
      }
    }
    this.refreshGrant(grant);
  }

  /** The nearest position from `start`, onwards (1) or back (-1), whose grant is effective throughout the span; else -1. */
  nextEffective(start: number, step: 1 | -1, span: Span): number {
    const { grants } = this;
    const mayHold: MayHold = (tree, node) =>
      read(tree, node, bound.revoked) > span.at ||
      (read(tree, node, bound.expires) > span.time && -read(tree, node, bound.opens) <= span.since);
    for (let position = start; position >= 0 && position < grants.length; ) {
      const grant = grants[position] as StoredGrant;
      if (step === 1 && grant.seq > span.at) break;
      if (isLive(grant, span) && grant.from <= span.since && this.closedAt(grant) > span.at) return position;
      position = this.nextCandidate(position, step, mayHold);
    }
    return -1;
  }

  /** The position of the newest grant issued by checkpoint `at`, or -1. */
  newestBy(at: number): number {
    const { grants } = this;
    const issued = (position: number): boolean => (grants[position] as StoredGrant).seq <= at;
    return (issued(grants.length - 1) ? grants.length : countWhile(grants.length, issued)) - 1;
  }

  /** The nearest position from `start` back whose grant does not repeat a reason at checkpoint `at`; else -1. */
  previousShown(start: number, at: number): number {
    const mayHold: MayHold = (tree, node) => read(tree, node, bound.shown) > at;
    let position = start;
    while (position >= 0 && this.shownUntil(this.grants[position] as StoredGrant) <= at) {
      position = this.nextCandidate(position, -1, mayHold);
    }
    return position;
  }

  private closedAt(grant: StoredGrant): number {
    return this.skipsSpent ? grant.closedAt : never;
  }

  /** One step on; at a block's edge, on to the next block that is worth a look. */
  private nextCandidate(position: number, step: 1 | -1, mayHold: MayHold): number {
    const [next, own] = [position + step, Math.floor(position / block)];
    if (next < 0 || next === this.grants.length || Math.floor(next / block) === own) return next;
    const found = this.seek(own, step, mayHold);
    return found < 0 ? -1 : found * block + (step === 1 ? 0 : block - 1);
  }

  private shownUntil(grant: StoredGrant): number {
    return this.hidden?.has(grant) ? grant.endedAt : never;
  }

  /** The nearest other block that may hold a grant that is sought, or -1. */
  private seek(from: number, step: 1 | -1, mayHold: MayHold): number {
    const tree = this.tree ?? this.build();
    if (!mayHold(tree, 1)) return -1;
    const near = step === 1 ? 0 : 1;
    // A node's expiry and its opening may be two grants', so a descent can find nothing, and the search goes on beside it.
    for (let node = this.leaves + from; ; ) {
      while (node > 1 && (node & 1) !== near) node >>= 1;
      if (node === 1) return -1;
      for (node += step; mayHold(tree, node); node = node * 2 + near)
        if (node >= this.leaves) return node - this.leaves;
    }
  }

  private build(): Float64Array {
    this.leaves = 2 ** Math.ceil(Math.log2(this.grants.length / block + 1));
    const tree = new Float64Array(this.leaves * 2 * bounds);
    for (let node = this.leaves * 2 - 1; node >= 1; node--) this.measure(tree, node);
    this.tree = tree;
    return tree;
  }

  /** Called when a grant has run out of calls, or has them back. */
  refreshGrant(grant: StoredGrant): void {
    const { grants } = this;
    if (this.tree !== null)
      this.refresh(countWhile(grants.length, (position) => (grants[position] as StoredGrant).number < grant.number));
  }

  private refresh(position: number): void {
    let node = this.leaves + Math.floor(position / block);
    while (this.tree !== null && node >= 1 && this.measure(this.tree, node)) node >>= 1;
  }

  /** Sets a node's bounds from what is below it, and says whether they changed. */
  private measure(tree: Float64Array, node: number): boolean {
    const { grants } = this;
    const max: [number, number, number, number] = [0, 0, -Infinity, 0];
    const raise = (which: number, value: number): void => {
      max[which] = Math.max(max[which] as number, value);
    };
    if (node < this.leaves) {
      for (let word = 0; word < 2 * bounds; word++) raise(word % bounds, tree[node * 2 * bounds + word] as number);
    } else {
      const start = (node - this.leaves) * block;
      for (let position = start; position < Math.min(start + block, grants.length); position++) {
        const grant = grants[position] as StoredGrant;
        const endedAt = Math.min(grant.endedAt, this.closedAt(grant));
        if (endedAt === never) {
          raise(bound.expires, grant.until);
          raise(bound.opens, -grant.from);
        } else raise(bound.revoked, endedAt);
        raise(bound.shown, this.shownUntil(grant));
      }
    }
    const changed = max.some((value, which) => read(tree, node, which) !== value);
    tree.set(max, node * bounds);
    return changed;
  }
}
