/** What the routes of a service may ask of its authority. They reach the store through this alone. */

import type { Signer } from "../../projections/ledger/proofs/signing.ts";
import type { LedgerQueries } from "../../projections/ledger/views/reader.ts";
import type { ChannelMessage, ChannelOptions } from "../../schemas/ledger/channel-message.ts";
import type { ChecksOptions } from "../../schemas/ledger/checks-options.ts";
import type { SubAgent } from "../../schemas/ledger/delegation.ts";
import type { Comparison, Place } from "../../schemas/ledger/diff.ts";
import type { Entry } from "../../schemas/ledger/entry.ts";
import type { Event } from "../../schemas/ledger/event.ts";
import type { Offboarding } from "../../schemas/ledger/offboarding.ts";
import type { Review, ReviewQuery } from "../../schemas/ledger/oversight.ts";
import type { Policy } from "../../schemas/ledger/policy.ts";
import type { Query } from "../../schemas/ledger/query.ts";
import type { Decision, Verdict } from "../../schemas/ledger/verdict.ts";
import type { Reissued, ReissueRequest } from "../../schemas/ledger/views.ts";
import type { Log } from "../log/port.ts";
import type { Approvals } from "./approvals/approvals.ts";
import type { Certified, Vet } from "./authority/certified-check.ts";
import type { AppendConditions } from "./authority/command-handler.ts";
import type { Attested } from "./authority/hash-chain.ts";
import type { OffboardScope } from "./authority/offboard.ts";
import type { Backend, GrantInput, GrantVerdict, Writer } from "./backend.ts";
import type { Meter, Metered } from "./meter.ts";

/** Each piece that does not pause goes through `metered`. */
export type Questions<T> = (reader: LedgerQueries, metered: Metered) => T | Promise<T>;

export interface ServiceBackend extends Backend {
  readonly log: Log;
  readonly requests: Approvals;
  /** It never changes, so it needs no fresh read. */
  policyOf(stream: string): Promise<Policy>;
  /** Puts questions to one state, which has every append that was acknowledged before the call. They may be put twice. */
  read<T>(stream: string, questions: Questions<T>, meter?: Meter): Promise<T>;
  checks(stream: string, queries: readonly Query[], options?: ChecksOptions, meter?: Meter): Promise<Decision[]>;
  simulate(stream: string, events: unknown, at?: number | null, meter?: Meter): Promise<Verdict[]>;
  /** The durable entries with these `seq`s. */
  entriesAt(stream: string, seqs: readonly number[]): Promise<Map<number, Entry>>;
  appendParsed(stream: string, events: readonly Event[], conditions?: AppendConditions): Promise<Verdict[]>;
  grant(stream: string, input: GrantInput, writer?: Writer): Promise<GrantVerdict>;
  reissue(stream: string, request: ReissueRequest, writer?: Writer): Promise<Reissued>;
  offboard(stream: string, request: unknown, writer?: Writer & OffboardScope): Promise<Offboarding>;
  recordSubAgent(stream: string, request: unknown, writer?: Writer): Promise<SubAgent>;
  review(stream: string, query: ReviewQuery, principal?: string): Promise<Review>;
  /** With a signal, a large one is worked out on another thread, and given up when the signal fires. */
  diff(left: Place, right: Place, signal?: AbortSignal): Promise<Comparison>;
  certifiedCheck(
    stream: string,
    query: Query,
    nonce: unknown,
    sign: Signer,
    vet?: Vet,
    meter?: Meter,
  ): Promise<Certified>;
  attest(stream: string, signal: AbortSignal): Promise<Attested>;
  /** The first page is empty, and comes as soon as the subscription is known to be good. */
  channel(stream: string, options: ChannelOptions, meter?: Meter): AsyncGenerator<ChannelMessage[]>;
}
