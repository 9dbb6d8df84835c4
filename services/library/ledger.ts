import { prepareReissue } from "../../processors/ledger/authority/reissue.ts";
import { StreamClock } from "../../processors/stream-clock.ts";
import { diff, type Side } from "../../projections/ledger/diff/diff.ts";
import { applyBatch } from "../../projections/ledger/rules/apply-batch.ts";
import { LedgerState } from "../../projections/ledger/state.ts";
import {
  type GraphQuery,
  type ImpactQuery,
  LedgerQueries,
  type LedgerQuery,
  type ResidualQuery,
  type WhatQuery,
  type WhoQuery,
} from "../../projections/ledger/views/reader.ts";
import { must } from "../../schemas/errors.ts";
import { parseBatch } from "../../schemas/ledger/batch.ts";
import type { Comparison } from "../../schemas/ledger/diff.ts";
import type { Entry } from "../../schemas/ledger/entry.ts";
import { type EventInput, plainEvent } from "../../schemas/ledger/event.ts";
import { type Policy, type PolicyInput, parsePolicy } from "../../schemas/ledger/policy.ts";
import { onlyFields, type Query } from "../../schemas/ledger/query.ts";
import type { Decision, Verdict } from "../../schemas/ledger/verdict.ts";
import type {
  GraphView,
  ImpactView,
  LedgerView,
  Reissued,
  ReissueRequest,
  ResidualView,
  WhatView,
  WhoView,
} from "../../schemas/ledger/views.ts";

export interface LedgerOptions {
  /** Unix milliseconds, for a wall stream. By default `Date.now`. */
  clock?: () => number;
}

/** One stream in memory. Every method is synchronous, and throws a `ResidualAuthError` on bad input. */
export class Ledger {
  readonly #state: LedgerState;
  readonly #reader: LedgerQueries;
  readonly #now: () => number;
  /** The entries that carry an idempotency key, by `seq`. */
  readonly #keyed = new Map<number, Entry>();

  constructor(policy: PolicyInput, options: LedgerOptions = {}) {
    this.#state = new LedgerState(parsePolicy(policy), null, { seed: (Math.random() * 2 ** 31) | 0 });
    this.#now = new StreamClock(options.clock).now;
    this.#reader = new LedgerQueries(this.#state, this.#now);
  }

  get policy(): Policy {
    return structuredClone(this.#state.policy);
  }

  /** The `seq` of the last event. */
  get head(): number {
    return this.#state.head;
  }

  apply(event: EventInput): Verdict {
    return must(this.append([event])[0]);
  }

  /** Applies a batch, whole or not at all. */
  append(events: readonly EventInput[]): Verdict[] {
    const state = this.#state;
    const earlier = (seq: number): Entry | undefined => structuredClone(this.#keyed.get(seq));
    const { verdicts, entries } = applyBatch(state, parseBatch(events, state.policy.clock), this.#now(), earlier);
    state.commit();
    for (const entry of entries)
      if (entry.event.id !== null) this.#keyed.set(entry.verdict.seq, structuredClone(entry));
    return verdicts;
  }

  /** Renews a grant or hands it over, with the live grants below it and what they have spent. */
  reissue(request: ReissueRequest): Reissued {
    const { events, answer } = prepareReissue(this.#state, request, this.#now());
    this.append(events.map((event) => plainEvent(event)));
    return answer;
  }

  /** `check` without the explanation, and faster. */
  allows(query: Query): boolean {
    return this.#reader.allows(query);
  }

  check(query: Query): Decision {
    return this.#reader.check(query);
  }

  /** Every grant issued so far, with its parent and its state. */
  ledger(query?: LedgerQuery): LedgerView {
    return this.#reader.ledger(query);
  }

  /** The edges of effective grants at each coordinate, and who is reachable from the owner. */
  graph(query?: GraphQuery): GraphView {
    return this.#reader.graph(query);
  }

  /** The live grants, and a digest of them. */
  residual(query?: ResidualQuery): ResidualView {
    return this.#reader.residual(query);
  }

  /** Whether any future can tell this ledger from another, each at its head or at a checkpoint. */
  diff(other: Ledger, checkpoints: { at?: number; other_at?: number } = {}): Comparison {
    const { at, other_at } = onlyFields(checkpoints, ["at", "other_at"]);
    const side = (ledger: Ledger, seq: unknown): Side => ({
      state: ledger.#state,
      moment: ledger.#reader.parse({ at: seq }, []).moment,
    });
    return diff(side(this, at), side(other, other_at));
  }

  who(query: WhoQuery): WhoView {
    return this.#reader.who(query);
  }

  what(query: WhatQuery): WhatView {
    return this.#reader.what(query);
  }

  /** What revoking a grant would end, who would lose access, and who would keep it. */
  impact(query: ImpactQuery): ImpactView {
    return this.#reader.impact(query);
  }
}
