import { setMaxListeners } from "node:events";
import type { Side } from "../../../projections/ledger/diff/diff.ts";
import { parseBatch } from "../../../projections/ledger/rules/apply-batch.ts";
import { atIndex, badInput, isInputError, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { ChannelMessage, ChannelOptions } from "../../../schemas/ledger/channel-message.ts";
import { type ChecksOptions, checksOptionsSchema } from "../../../schemas/ledger/checks-options.ts";
import { type Comparison, diffRequestSchema, type Place } from "../../../schemas/ledger/diff.ts";
import { formatOf, recordedEvent } from "../../../schemas/ledger/entry.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { isStreamName, parseStreamName } from "../../../schemas/ledger/names.ts";
import type {
  Activity,
  ActivityQuery,
  Review,
  ReviewQuery,
  Suggestion,
  SuggestQuery,
} from "../../../schemas/ledger/oversight.ts";
import { type PolicyInput, parsePolicy, policyDifference } from "../../../schemas/ledger/policy.ts";
import { parseWhole, type Query } from "../../../schemas/ledger/query.ts";
import type { Decision, Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Reissued, ReissueRequest, StreamInfo } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import { inSlices, linkSignals, monotonicClock } from "../../concurrency.ts";
import { type Log, noStream, type StreamHead } from "../../log/port.ts";
import { Approvals } from "../approvals/approvals.ts";
import type { Answer, Backend, Created, EventPage, EventsQuery, Question, QuestionName } from "../backend.ts";
import { channel } from "../channels/channel.ts";
import type { Observer } from "../observer.ts";
import type { Oversight } from "../oversight/oversight.ts";
import { HistoryIndex, type IndexOptions } from "../projection/history-index.ts";
import type { Projection } from "../projection/projection.ts";
import type { AppendConditions } from "./command-handler.ts";
import { prepareReissue } from "./reissue.ts";
import { StreamCache } from "./stream-cache.ts";

export interface AuthorityOptions {
  /** Unix milliseconds. */
  clock?: () => number;
  observer?: Observer;
  /** The most streams kept in memory. */
  maxStreams?: number;
  /** Where old history goes. Without it, all stays in memory. */
  index?: IndexOptions;
}

/** The ledger on a log: it decides and records events, and answers from fresh projections. */
export class Authority implements Backend {
  readonly log: Log;
  readonly now: () => number;
  readonly streamCache: StreamCache;
  readonly index: HistoryIndex | null;
  private oversight: Promise<Oversight> | null = null;
  readonly requests: Approvals;
  private readonly closing = new AbortController();

  constructor(log: Log, options: AuthorityOptions = {}) {
    setMaxListeners(0, this.closing.signal);
    this.log = log;
    this.now = monotonicClock(options.clock ?? Date.now);
    const { observer = {} } = options;
    this.index = options.index ? new HistoryIndex(options.index, (message) => observer.indexFailed?.(message)) : null;
    this.streamCache = new StreamCache(
      { log, now: this.now, observer, index: this.index, closing: this.closing.signal },
      options.maxStreams ?? 2_000,
    );
    this.requests = new Approvals({
      log,
      now: this.now,
      closing: this.closing.signal,
      stateOf: async (stream) => (await this.fresh(stream)).state,
      appendPlanned: async (stream, plan) => (await this.streamCache.get(stream)).handler.appendPlanned(plan),
    });
  }

  /** The stream with every append acknowledged before this call, on any node. It rejects when it cannot be sure. */
  async fresh(stream: string): Promise<Projection> {
    const { projection } = this.streamCache.cached(stream) ?? (await this.streamCache.get(stream));
    await projection.refresh();
    return projection;
  }

  async create(stream: string, input: PolicyInput): Promise<Created> {
    const policy = parsePolicy(input);
    const absent = (await this.log.head(parseStreamName(stream))) === noStream;
    if (absent && (await this.log.append(stream, noStream, [{ kind: "policy", policy }]))) {
      this.streamCache.created(stream, policy);
      return { policy, created: true };
    }
    const existing = (await this.streamCache.get(stream)).projection.state.policy;
    const field = policyDifference(policy, existing);
    if (field === null) return { policy, created: false };
    const differs = field === "actions" ? `other "actions"` : `"${field}" ${quote(existing[field])}`;
    const message = `Stream ${quote(stream)} exists with ${differs}, and a policy never changes.`;
    throw new ResidualAuthError("CONFLICT", message, { field });
  }

  async streams(): Promise<StreamHead[]> {
    return (await this.log.streams()).filter(({ stream }) => isStreamName(stream));
  }

  async info(stream: string): Promise<StreamInfo> {
    const { state, ingests } = await this.fresh(stream);
    const { at, time } = state.moment({ at: null, time: null }, this.now());
    const policy = structuredClone(state.policy);
    const info = { stream, policy, head: at, t: state.timeAt(at), time, ingests: [...ingests.values()] };
    const added_actions = state.actions.addedBy(at);
    return Object.keys(added_actions).length > 0 ? { ...info, added_actions } : info;
  }

  async append(stream: string, inputs: unknown, conditions: AppendConditions = {}): Promise<Verdict[]> {
    const { projection, handler } = await this.streamCache.get(stream);
    const expected_seq = parseWhole(conditions.expected_seq, "expected_seq") ?? undefined;
    return handler.append(parseBatch(inputs, projection.state.policy.clock), { ...conditions, expected_seq });
  }

  async appendParsed(stream: string, events: readonly Event[], conditions: AppendConditions = {}): Promise<Verdict[]> {
    return (await this.streamCache.get(stream)).handler.append(events, conditions);
  }

  async simulate(stream: string, inputs: unknown, at?: number | null): Promise<Verdict[]> {
    const { projection, handler } = await this.streamCache.get(stream);
    await projection.refresh();
    const events = parseBatch(inputs, projection.state.policy.clock);
    return projection.withHistory(() => {
      const { moment } = projection.reader.parse({ at }, []);
      return handler.simulate(events, at == null ? null : moment.at);
    });
  }

  async reissue(stream: string, request: ReissueRequest): Promise<Reissued> {
    const { handler } = await this.streamCache.get(stream);
    let answer: Reissued = { grants: [] };
    await handler.appendPlanned((state, now) => {
      const prepared = prepareReissue(state, request, now);
      answer = prepared.answer;
      return prepared.events;
    });
    return answer;
  }

  async ask<K extends QuestionName>(stream: string, name: K, query: Question<K>): Promise<Answer<K>> {
    const projection = await this.fresh(stream);
    const { reader } = projection;
    const answer = (): unknown => {
      if (name === "ledger" || name === "graph" || name === "residual") {
        return inSlices<unknown>(reader[`${name as "ledger" | "graph" | "residual"}InSteps`](query as object));
      }
      return (reader[name] as (query: Question<K>) => unknown).call(reader, query);
    };
    return projection.withHistory(answer) as Promise<Answer<K>>;
  }

  async checks(stream: string, queries: readonly Query[], options?: ChecksOptions): Promise<Decision[]> {
    const deniesInvalid =
      options !== undefined && parse(checksOptionsSchema, options, "the options").on_invalid === "deny";
    if (!Array.isArray(queries)) throw badInput(`"queries" must be a list, not ${quote(queries)}.`, "queries");
    if (queries.length > limits.batchEvents) {
      throw new ResidualAuthError("TOO_LARGE", `A batch holds at most ${count(limits.batchEvents)} queries.`);
    }
    const projection = await this.fresh(stream);
    const check = (query: Query, index: number): Decision => {
      try {
        return projection.reader.check(query);
      } catch (error) {
        if (!deniesInvalid || !isInputError(error)) throw atIndex(error, index);
        const { at, time } = projection.reader.parse({}, []).moment;
        return { allowed: false, reasons: [], invalid: true, message: error.message, at, time };
      }
    };
    return projection.withHistory(() => queries.map(check));
  }

  /** `compare` may do the work elsewhere. By default it is done on this thread. */
  async diff(
    left: Place,
    right: Place,
    compare?: (left: Side, right: Side) => Promise<Comparison>,
  ): Promise<Comparison> {
    const places = parse(diffRequestSchema, { left, right }, "a diff");
    const [{ diff }, a, b] = await Promise.all([
      import("../../../projections/ledger/diff/diff.ts"),
      this.fresh(places.left.stream),
      this.fresh(places.right.stream),
    ]);
    const now = this.now();
    const side = ({ state }: Projection, at: number | null = null): Side => ({
      state,
      moment: state.moment({ at, time: null }, now),
    });
    const compared = (): Comparison | Promise<Comparison> =>
      (compare ?? diff)(side(a, places.left.at), side(b, places.right.at));
    return a.withHistory(() => b.withHistory(compared));
  }

  async events(stream: string, query: EventsQuery = {}): Promise<EventPage> {
    const after = parseWhole(query.after, "after") ?? 0;
    const limit = Math.max(1, Math.min(parseWhole(query.limit, "limit") ?? 1_000, limits.pageItems));
    const projection = await this.fresh(stream);
    const entries = await projection.entriesAfter(after, limit);
    const next = after + entries.length < projection.state.head ? after + entries.length : null;
    const format_2 = entries.filter((entry) => formatOf(entry) === 2).map(({ verdict }) => verdict.seq);
    return { events: entries.map(recordedEvent), next, ...(format_2.length > 0 && { format_2 }) };
  }

  async activity(stream: string, query: ActivityQuery): Promise<Activity> {
    return (await this.overseer()).activity(await this.fresh(stream), query);
  }

  /** With a principal, only of the grants that it holds and those below them. */
  async review(stream: string, query: ReviewQuery, principal?: string): Promise<Review> {
    return (await this.overseer()).review(await this.fresh(stream), query, principal);
  }

  async suggest(stream: string, query: SuggestQuery): Promise<Suggestion> {
    return (await this.overseer()).suggest(await this.fresh(stream), query);
  }

  private overseer(): Promise<Oversight> {
    const path = this.index === null ? ":memory:" : `${this.index.options.path}-calls`;
    this.oversight ??= import("../oversight/oversight.ts").then(
      ({ Oversight }) => new Oversight(path, this.now, this.closing.signal),
    );
    return this.oversight;
  }

  async *subscribe(stream: string, options: ChannelOptions = {}): AsyncGenerator<ChannelMessage> {
    const stop = linkSignals(options.signal, this.closing.signal);
    try {
      for await (const messages of channel(await this.fresh(stream), this.now, { ...options, signal: stop.signal })) {
        yield* messages;
      }
    } finally {
      stop.release();
    }
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.streamCache.close();
    this.index?.close();
    await this.log.close();
  }
}
