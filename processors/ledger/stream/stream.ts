import type {
  GraphQuery,
  ImpactQuery,
  LedgerQuery,
  ResidualQuery,
  WhatQuery,
  WhoQuery,
} from "../../../projections/ledger/views/reader.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import type { ChannelMessage, ChannelOptions } from "../../../schemas/ledger/channel-message.ts";
import type { ChecksOptions } from "../../../schemas/ledger/checks-options.ts";
import type { DelegateRequest, Delegation } from "../../../schemas/ledger/delegation.ts";
import type { EventInput } from "../../../schemas/ledger/event.ts";
import { parseStreamName } from "../../../schemas/ledger/names.ts";
import type { Offboarding, OffboardRequest } from "../../../schemas/ledger/offboarding.ts";
import type {
  Activity,
  ActivityQuery,
  Review,
  ReviewQuery,
  Suggestion,
  SuggestQuery,
} from "../../../schemas/ledger/oversight.ts";
import { callFields, type Need, onlyFields, type Query } from "../../../schemas/ledger/query.ts";
import type { AnswerInput, AnswerView, RequestInput, RequestView } from "../../../schemas/ledger/requests.ts";
import type { ArgValue, CallTerms } from "../../../schemas/ledger/terms.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { type Decision, GrantEndedError, type Verdict } from "../../../schemas/ledger/verdict.ts";
import type {
  GraphView,
  ImpactView,
  LedgerView,
  Reissued,
  ReissueRequest,
  ResidualView,
  StreamInfo,
  WhatView,
  WhoView,
} from "../../../schemas/ledger/views.ts";
import { activeTraceId } from "../../tracing.ts";
import type { AppendOptions, Backend, EventPage, EventsQuery, GrantInput, GrantVerdict } from "../backend.ts";
import { type GuardOptions, parseGuardOptions } from "../guard/approval.ts";
import { type Claim, DeniedError, type GuardContext } from "../guard/claim.ts";
import { withAuthority } from "../guard/current-authority.ts";
import { runGuarded } from "../guard/guard.ts";
import { parseNeedArgs } from "../guard/needs.ts";

export type { GrantInput, GrantVerdict };

/** The revokes' verdicts. The other fields say why none, or these, may not be the end of the subject's access. */
export type Offboarded = Verdict[] & Omit<Offboarding, "verdicts">;

/** The fields are not enumerable, so that the list compares and serialises as a plain one. */
function offboarded({ verdicts, owner, unknown, similar, closed_requests }: Offboarding): Offboarded {
  const others = Object.entries({ owner, unknown, similar, closed_requests });
  const fields = Object.fromEntries(others.map(([name, value]) => [name, { value }]));
  return Object.defineProperties(verdicts, fields) as Offboarded;
}

/** Over HTTP, `actor` defaults to the token's principal. */
export type GuardNeed = Need &
  Omit<CallTerms, "args"> & {
    /** One that is `null` or `undefined` counts as not given. */
    args?: Record<string, ArgValue | bigint | null | undefined>;
    actor?: string;
    tool?: string;
    trace_id?: string;
    /** The tool's whole input as text. Only its digest is recorded; an approver sees it, and the approval is bound to it. */
    input?: string;
  };
type Needs = GuardNeed | readonly GuardNeed[];
type NeedFrom<A extends unknown[]> = Needs | ((...args: A) => Needs | Promise<Needs>);

/** One stream, with the same methods whether its log is in this process or behind a service. */
export class Stream {
  readonly name: string;
  readonly #backend: Backend;
  #principal: string | undefined;

  /** @internal Streams come from `open` and `Client`. */
  constructor(backend: Backend, name: string) {
    this.#backend = backend;
    this.name = parseStreamName(name);
  }

  /** The policy and the head. */
  info(): Promise<StreamInfo> {
    return this.#backend.info(this.name);
  }

  /** Records a batch, whole or not at all, and gives each event's verdict. */
  async append(events: readonly EventInput[], options: AppendOptions = {}): Promise<Verdict[]> {
    return this.#backend.append(this.name, events, onlyFields(options, ["expected_seq"]));
  }

  async apply(event: EventInput): Promise<Verdict> {
    return must((await this.append([event]))[0]);
  }

  async grant({ ttl, ...fields }: GrantInput): Promise<GrantVerdict> {
    if (ttl === undefined) return this.apply({ ...fields, type: "grant" });
    const { type: _type, ...stated } = fields as EventInput<"grant">;
    return this.#backend.grant(this.name, { ...stated, ttl });
  }

  revoke(fields: Omit<EventInput<"revoke">, "type">): Promise<Verdict> {
    return this.apply({ ...fields, type: "revoke" });
  }

  /**
   * Revokes every live grant that the subject holds, in one batch where they fit one. It also declines the open requests
   * of the subject and its sub-agents, and revokes their approvals.
   */
  async offboard({ subject, by, note }: OffboardRequest): Promise<Offboarded> {
    return offboarded(await this.#backend.offboard(this.name, { subject, by, ...(note && { note }) }));
  }

  /** Adds actions to the policy. Only the owner may. */
  amend(fields: Omit<EventInput<"amend">, "type">): Promise<Verdict> {
    return this.apply({ ...fields, type: "amend" });
  }

  /**
   * Renews a grant or hands it over: in one batch, copies it and the live grants below it under new ids, with what
   * they have spent, and revokes the old. Over HTTP it is the administrator's alone.
   */
  reissue(request: ReissueRequest): Promise<Reissued> {
    return this.#backend.reissue(this.name, request);
  }

  /** Makes a sub-agent: a narrower grant, and a token that ends with it. Terms that are left out are the parent's. */
  delegate(request: DelegateRequest): Promise<Delegation> {
    return must(this.#backend.delegate?.(this.name, request), "a backend with keys");
  }

  /** A check that is recorded. */
  attempt(fields: Omit<EventInput<"attempt">, "type">): Promise<Verdict> {
    // A repeat under the caller's own key may come from another trace, and must still be the same event.
    const trace_id = fields?.id == null ? activeTraceId() : undefined;
    return this.apply({ ...(trace_id && { trace_id }), ...fields, type: "attempt" });
  }

  /** Asks a person for one call that is denied. A repeat gives the request that is there. */
  request(input: RequestInput): Promise<RequestView> {
    return this.#backend.requests.ask(this.name, input);
  }

  /** The open requests. With `for`, those that this principal can answer. */
  requests(query: { for?: string } = {}): Promise<{ requests: RequestView[] }> {
    return this.#backend.requests.list(this.name, query);
  }

  /** One request. While it is open, this waits for its answer for as long as `wait` says, up to 20 s. */
  async getRequest(id: string, options: { wait?: string | number } = {}): Promise<RequestView> {
    onlyFields(options, ["wait"]);
    return this.#backend.requests.get(this.name, id, options.wait ? parseDuration(options.wait, "wait", "wall") : 0);
  }

  /** Issues grants for the one call that a request asks for, from the approver's own authority. */
  approve(id: string, answer: AnswerInput = {}): Promise<AnswerView> {
    return this.#backend.requests.answer(this.name, id, "approve", answer);
  }

  decline(id: string, answer: AnswerInput = {}): Promise<AnswerView> {
    return this.#backend.requests.answer(this.name, id, "decline", answer);
  }

  /** The verdicts that events would get, at the head or after checkpoint `at`. Nothing is recorded. */
  async simulate(events: readonly EventInput[], options: { at?: number } = {}): Promise<Verdict[]> {
    onlyFields(options, ["at"]);
    return this.#backend.simulate(this.name, events, options.at);
  }

  /** Sees every append that was acknowledged before the call. It rejects when it cannot be sure of that. */
  check(query: Query): Promise<Decision> {
    return this.#backend.ask(this.name, "check", query);
  }

  /** `check` without the explanation. */
  async allows(query: Query): Promise<boolean> {
    return (await this.check(query)).allowed;
  }

  /** Several checks against one state. With `on_invalid: "deny"`, a query that is bad input is denied, and fails no other. */
  checks(queries: readonly Query[], options?: ChecksOptions): Promise<Decision[]> {
    return this.#backend.checks(this.name, queries, options);
  }

  ledger(query: LedgerQuery = {}): Promise<LedgerView> {
    return this.#backend.ask(this.name, "ledger", query);
  }

  graph(query: GraphQuery = {}): Promise<GraphView> {
    return this.#backend.ask(this.name, "graph", query);
  }

  residual(query: ResidualQuery = {}): Promise<ResidualView> {
    return this.#backend.ask(this.name, "residual", query);
  }

  who(query: WhoQuery): Promise<WhoView> {
    return this.#backend.ask(this.name, "who", query);
  }

  what(query: WhatQuery): Promise<WhatView> {
    return this.#backend.ask(this.name, "what", query);
  }

  impact(query: ImpactQuery): Promise<ImpactView> {
    return this.#backend.ask(this.name, "impact", query);
  }

  /** A page of recorded events, each with its verdict. */
  async events(query: EventsQuery = {}): Promise<EventPage> {
    return this.#backend.events(this.name, onlyFields(query, ["after", "limit"]));
  }

  /** A page of recorded calls, newest first. */
  activity(query: ActivityQuery = {}): Promise<Activity> {
    return this.#backend.activity(this.name, query);
  }

  /** The live grants that should be narrowed or ended, each with the command that would do it. */
  review(query: ReviewQuery = {}): Promise<Review> {
    return this.#backend.review(this.name, query);
  }

  /** The narrowest grants for what an actor was seen to do. Nothing is recorded. */
  suggest(query: SuggestQuery): Promise<Suggestion> {
    return this.#backend.suggest(this.name, query);
  }

  /** Catches up, then follows, with no gap and no repeat, until the signal fires or the loop is left. */
  subscribe(options: ChannelOptions = {}): AsyncIterable<ChannelMessage> {
    onlyFields(options, ["after", "principal", "signal"]);
    return this.#backend.subscribe(this.name, options);
  }

  /**
   * Wraps a tool so that each call records an attempt and runs only on allow; otherwise it rejects, with a
   * `DeniedError` or with why no answer could be had. The tool gets a `GuardContext` after its own arguments.
   */
  guard<A extends unknown[], R>(
    tool: (...args: [...A, GuardContext]) => R,
    need: NeedFrom<A>,
    options?: GuardOptions,
  ): (...args: A) => Promise<Awaited<R>>;
  guard<A extends unknown[], R>(
    tool: (...args: A) => R,
    need: NeedFrom<A>,
    options?: GuardOptions,
  ): (...args: A) => Promise<Awaited<R>>;
  guard(
    tool: (...args: never) => unknown,
    need: NeedFrom<unknown[]>,
    options?: GuardOptions,
  ): (...args: unknown[]) => Promise<unknown> {
    const waiting = parseGuardOptions(options);
    const run = tool as (...args: unknown[]) => unknown;
    return async (...args) => {
      const needs = [typeof need === "function" ? await need(...args) : need].flat();
      const claims = await Promise.all(needs.map((needed) => this.#claim(needed)));
      return runGuarded(
        this.#backend,
        this.name,
        claims,
        (context) => withAuthority(context, () => run(...args, context)),
        waiting,
      );
    };
  }

  async #claim(given: GuardNeed): Promise<Claim> {
    onlyFields(given, ["actor", "action", "resource", "purpose", "tool", "input", "trace_id", ...callFields]);
    const { args, ...need } = given;
    // Only a need with no actor at all is the token's own: one whose actor came out undefined is a caller's bug.
    if (!("actor" in need)) {
      const ended = (error: unknown): never => {
        throw error instanceof GrantEndedError
          ? new DeniedError({ ...need, actor: "this sub-agent" }, error.reasons)
          : error;
      };
      this.#principal ??= (await this.info().catch(ended)).principal;
    }
    const actor = "actor" in need ? need.actor : this.#principal;
    if (actor === undefined) throw badInput(`"actor" is missing from the need.`, "actor");
    // The tool may change its arguments while it runs, and the watch must go on asking about these.
    return { ...need, actor, ...(args != null && { args: parseNeedArgs(args) }) };
  }
}
