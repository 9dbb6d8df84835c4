import { privileges } from "../../../schemas/ledger/fields.ts";
import { actionTable, type Policy } from "../../../schemas/ledger/policy.ts";
import type { Journal } from "./journal.ts";

export type SavedActions = [name: string, rank: number, seq: number][];

function ranksOf(actions: Policy["actions"]): ReadonlyMap<string, number> {
  return new Map([...actionTable(actions)].map(([name, needs]) => [name, privileges.indexOf(needs)]));
}
const builtInRanks = ranksOf({});

/** The rank of the privilege that each action needs, at every checkpoint. */
export class ActionTable {
  private readonly original: ReadonlyMap<string, number>;
  private readonly added = new Map<string, { rank: number; seq: number }>();
  private readonly journal: Journal;

  constructor(policy: Policy, journal: Journal, saved: SavedActions = []) {
    this.journal = journal;
    this.original = Object.keys(policy.actions).length === 0 ? builtInRanks : ranksOf(policy.actions);
    for (const [name, rank, seq] of saved) this.added.set(name, { rank, seq });
  }

  save(at = Infinity): SavedActions {
    return [...this.added].filter(([, { seq }]) => seq <= at).map(([name, { rank, seq }]) => [name, rank, seq]);
  }

  /** Undefined for an action that is not known at the checkpoint. */
  rankOf(action: string, at: number): number | undefined {
    const rank = this.original.get(action);
    if (rank !== undefined) return rank;
    const added = this.added.get(action);
    return added !== undefined && added.seq <= at ? added.rank : undefined;
  }

  names(at: number): string[] {
    return [...this.original.keys(), ...this.save(at).map(([name]) => name)];
  }

  /** What `amend` had added by a checkpoint, by name. */
  addedBy(at: number): Policy["actions"] {
    const added = this.save(at).sort(([a], [b]) => (a < b ? -1 : 1));
    return Object.fromEntries(added.map(([name, rank]) => [name, privileges[rank] as Policy["actions"][string]]));
  }

  /** A name that is known keeps its meaning. */
  add(name: string, rank: number, seq: number): void {
    if (this.original.has(name) || this.added.has(name)) return;
    this.added.set(name, { rank, seq });
    this.journal.record(seq, () => this.added.delete(name));
  }
}
