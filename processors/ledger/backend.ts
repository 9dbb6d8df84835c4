/** What a stream's methods rest on: an authority in this process, or a service over HTTP. */

import type { LedgerQueries } from "../../projections/ledger/views/reader.ts";
import type { ChannelMessage, ChannelOptions } from "../../schemas/ledger/channel-message.ts";
import type { ChecksOptions } from "../../schemas/ledger/checks-options.ts";
import type { DelegateRequest, Delegation } from "../../schemas/ledger/delegation.ts";
import type { Comparison, Place } from "../../schemas/ledger/diff.ts";
import type { RecordedEvent } from "../../schemas/ledger/entry.ts";
import type { Event, EventInput } from "../../schemas/ledger/event.ts";
import type { Offboarding, OffboardRequest } from "../../schemas/ledger/offboarding.ts";
import type {
  Activity,
  ActivityQuery,
  Review,
  ReviewQuery,
  Suggestion,
  SuggestQuery,
} from "../../schemas/ledger/oversight.ts";
import type { Policy, PolicyInput } from "../../schemas/ledger/policy.ts";
import type { Query } from "../../schemas/ledger/query.ts";
import type { AnswerInput, AnswerView, RequestInput, RequestView } from "../../schemas/ledger/requests.ts";
import type { Decision, Verdict } from "../../schemas/ledger/verdict.ts";
import type { Progress, Reissued, ReissueRequest, StreamInfo } from "../../schemas/ledger/views.ts";
import type { Withdrawal, WithdrawRequest } from "../../schemas/tokens.ts";
import type { StreamHead } from "../log/port.ts";
import type { Meter } from "./meter.ts";

export type QuestionName = "check" | "ledger" | "graph" | "residual" | "lineage" | "who" | "what" | "impact";
export type Question<K extends QuestionName> = NonNullable<Parameters<LedgerQueries[K]>[0]>;
export type Answer<K extends QuestionName> = ReturnType<LedgerQueries[K]>;

export interface Created {
  policy: Policy;
  /** False when the stream was already there, with this policy. */
  created: boolean;
}

export interface EventsQuery {
  after?: number;
  limit?: number;
}

export interface EventPage {
  events: RecordedEvent[];
  /** The `after` of the next page, or null at the head. */
  next: number | null;
  /** The `seq` of each of these events that is stored in format 2. Left out when there is none. */
  format_2?: number[];
}

export interface AppendOptions {
  /** Append only if this is the head. */
  expected_seq?: number;
}

/** Who appends, over HTTP. */
export interface Writer {
  /** A credential that may speak in any name. The record names it wherever it changes authority in another's than the owner's. */
  writtenBy?: string;
  /** Bounds its work and what it leaves in memory. */
  meter?: Meter;
  /** Whose turn it takes. */
  account?: string;
  /** It only ends authority, and goes ahead of queued work. */
  isStop?: boolean;
}

export type GrantInput = Omit<EventInput<"grant">, "type"> & {
  /** Sets the window's length in place of `valid_until`, within the parent's: `"2h"`, or ticks on a logical stream. */
  ttl?: string | number;
};

export type GrantVerdict = Verdict & {
  /** When an accepted grant that was given a `ttl` really ends. */
  valid_until?: number;
  /** That is sooner than the `ttl` asked, because its parent ends then. */
  cut_short?: true;
};

export type Answering = "approve" | "decline";

export interface ApprovalService {
  ask(stream: string, input: RequestInput): Promise<RequestView>;
  list(stream: string, query: { for?: string }): Promise<{ requests: RequestView[] }>;
  /** While the request is open, this waits up to `waitMs` for its answer. */
  get(stream: string, id: string, waitMs?: number, signal?: AbortSignal): Promise<RequestView>;
  answer(stream: string, id: string, answering: Answering, input: AnswerInput): Promise<AnswerView>;
}

export interface Backend {
  readonly requests: ApprovalService;
  create(stream: string, policy: PolicyInput): Promise<Created>;
  streams(): Promise<StreamHead[]>;
  info(stream: string): Promise<StreamInfo>;
  append(stream: string, events: unknown, options?: AppendOptions): Promise<Verdict[]>;
  /** For events that have been through `parseEvent`. */
  appendParsed(
    stream: string,
    events: readonly Event[],
    options?: AppendOptions & { progress?: Progress },
  ): Promise<Verdict[]>;
  simulate(stream: string, events: unknown, at?: number | null): Promise<Verdict[]>;
  grant(stream: string, input: GrantInput): Promise<GrantVerdict>;
  offboard(stream: string, request: OffboardRequest): Promise<Offboarding>;
  reissue(stream: string, request: ReissueRequest): Promise<Reissued>;
  ask<K extends QuestionName>(stream: string, name: K, query: Question<K>): Promise<Answer<K>>;
  checks(stream: string, queries: readonly Query[], options?: ChecksOptions): Promise<Decision[]>;
  diff(left: Place, right: Place): Promise<Comparison>;
  events(stream: string, query?: EventsQuery): Promise<EventPage>;
  activity(stream: string, query: ActivityQuery): Promise<Activity>;
  review(stream: string, query: ReviewQuery): Promise<Review>;
  suggest(stream: string, query: SuggestQuery): Promise<Suggestion>;
  subscribe(stream: string, options?: ChannelOptions): AsyncIterable<ChannelMessage>;
  /** These two need more than a ledger. Whatever `open` or `Client` gives has them. */
  delegate?(stream: string, request: DelegateRequest): Promise<Delegation>;
  withdraw?(request: WithdrawRequest): Promise<Withdrawal>;
  close(): Promise<void>;
}

/** A stream's events after one checkpoint and up to another, a page at a time. */
export async function* eventPages(
  backend: Backend,
  stream: string,
  after: number,
  upTo: number,
  pageEvents = 10_000,
): AsyncGenerator<EventPage> {
  for (let next: number | null = after; next !== null && next < upTo; ) {
    const page: EventPage = await backend.events(stream, { after: next, limit: Math.min(pageEvents, upTo - next) });
    yield page;
    next = page.next;
  }
}
