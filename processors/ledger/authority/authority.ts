import { setMaxListeners } from "node:events";
import type { Signer } from "../../../projections/ledger/proofs/signing.ts";
import { badInput, must, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { parseBatch, parseBatchInSteps } from "../../../schemas/ledger/batch.ts";
import type { ChannelMessage, ChannelOptions } from "../../../schemas/ledger/channel-message.ts";
import { type ChecksOptions, checksOptionsSchema } from "../../../schemas/ledger/checks-options.ts";
import type { SubAgent } from "../../../schemas/ledger/delegation.ts";
import { type Comparison, diffRequestSchema, type Place } from "../../../schemas/ledger/diff.ts";
import { type Entry, formatOf, recordedEvent } from "../../../schemas/ledger/entry.ts";
import { type Event, type GrantEvent, parseEvent } from "../../../schemas/ledger/event.ts";
import { isStreamName, parseStreamName } from "../../../schemas/ledger/names.ts";
import type { Offboarding } from "../../../schemas/ledger/offboarding.ts";
import type {
  Activity,
  ActivityQuery,
  Review,
  ReviewQuery,
  Suggestion,
  SuggestQuery,
} from "../../../schemas/ledger/oversight.ts";
import { type Policy, type PolicyInput, parsePolicy, policyDifference } from "../../../schemas/ledger/policy.ts";
import { parseWhole, type Query } from "../../../schemas/ledger/query.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import type { Decision, Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Reissued, ReissueRequest, StreamInfo } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import { inSlices, linkSignals } from "../../concurrency.ts";
import { type Log, noStream, type StreamHead } from "../../log/port.ts";
import { Approvals } from "../approvals/approvals.ts";
import type {
  Answer,
  Created,
  EventPage,
  EventsQuery,
  GrantInput,
  GrantVerdict,
  Question,
  QuestionName,
  Writer,
} from "../backend.ts";
import { channel } from "../channels/channel.ts";
import { type Meter, metering } from "../meter.ts";
import type { Observer } from "../observer.ts";
import type { Oversight } from "../oversight/oversight.ts";
import { HistoryIndex, type IndexOptions } from "../projection/history-index.ts";
import type { Projection } from "../projection/projection.ts";
import type { Questions, ServiceBackend } from "../service-backend.ts";
import type { Certified, Vet } from "./certified-check.ts";
import { checkAll } from "./check-all.ts";
import type { AppendConditions } from "./command-handler.ts";
import type { DiffRunner, StreamSide } from "./diff-runner.ts";
import type { Attested } from "./hash-chain.ts";
import { type OffboardScope, type OffboardSteps, offboard } from "./offboard.ts";
import { prepareReissue } from "./reissue.ts";
import { StreamCache } from "./stream-cache.ts";
import { recordSubAgent } from "./sub-agent.ts";
import { grantWithTtl } from "./ttl.ts";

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
export class Authority implements ServiceBackend {
  readonly log: Log;
  readonly streamCache: StreamCache;
  readonly index: HistoryIndex | null;
  private oversight: Promise<Oversight> | null = null;
  private diffRunner: DiffRunner | undefined;
  readonly requests: Approvals;
  private readonly closing = new AbortController();

  constructor(log: Log, options: AuthorityOptions = {}) {
    setMaxListeners(0, this.closing.signal);
    this.log = log;
    const { clock, observer = {} } = options;
    this.index = options.index ? new HistoryIndex(options.index, (message) => observer.indexFailed?.(message)) : null;
    this.streamCache = new StreamCache(
      { log, clock, observer, index: this.index, closing: this.closing.signal },
      options.maxStreams ?? 2_000,
    );
    this.requests = new Approvals({
      log,
      clock,
      anchorsOf: (name) => this.index?.anchorsOf(name),
      closing: this.closing.signal,
      fresh: (stream) => this.fresh(stream),
      appendPlanned: async (stream, plan, writer) =>
        (await this.streamCache.get(stream)).handler.appendPlanned(plan, writer),
    });
  }

  /** The stream with every append acknowledged before this call, on any node. It rejects when it cannot be sure. */
  async fresh(stream: string): Promise<Projection> {
    const { projection } = this.streamCache.cached(stream) ?? (await this.streamCache.get(stream));
    await projection.refresh();
    return projection;
  }

  async read<T>(stream: string, questions: Questions<T>, meter?: Meter): Promise<T> {
    const projection = await this.fresh(stream);
    return projection.withHistory(() => questions(projection.reader, metering(meter, projection.state.effort)));
  }

  async policyOf(stream: string): Promise<Policy> {
    return (await this.streamCache.get(stream)).projection.state.policy;
  }

  async entriesAt(stream: string, seqs: readonly number[]): Promise<Map<number, Entry>> {
    return (await this.fresh(stream)).entriesAt(seqs);
  }

  async create(stream: string, input: PolicyInput): Promise<Created> {
    const policy = parsePolicy(input);
    const absent = (await this.log.head(parseStreamName(stream))) === noStream;
    if (absent && (await this.log.append(stream, noStream, [{ kind: "policy", policy }]))) {
      this.streamCache.created(stream, policy);
      return { policy, created: true };
    }
    const existing = await this.policyOf(stream);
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
    const { state, ingests, reader } = await this.fresh(stream);
    const { at, time } = reader.present();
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

  async simulate(stream: string, inputs: unknown, at?: number | null, meter?: Meter): Promise<Verdict[]> {
    const { projection, handler } = await this.streamCache.get(stream);
    await projection.refresh();
    const events = await inSlices(parseBatchInSteps(inputs, projection.state.policy.clock));
    return projection.withHistory(() => {
      const { moment } = projection.reader.parse({ at }, []);
      return handler.simulate(events, at == null ? null : moment.at, meter);
    });
  }

  async grant(stream: string, { ttl, ...fields }: GrantInput, writer: Writer = {}): Promise<GrantVerdict> {
    const { projection, handler } = await this.streamCache.get(stream);
    const { clock } = projection.state.policy;
    const event = parseEvent({ ...fields, type: "grant" }, clock) as GrantEvent;
    if (ttl === undefined) return must((await handler.append([event], writer))[0]);
    return grantWithTtl(handler, event, parseDuration(ttl, "ttl", clock), writer);
  }

  async recordSubAgent(stream: string, request: unknown, writer: Writer = {}): Promise<SubAgent> {
    return recordSubAgent((await this.streamCache.get(stream)).handler, stream, request, writer);
  }

  offboard(
    stream: string,
    request: unknown,
    { via, suggest, ...writer }: Writer & OffboardScope = {},
  ): Promise<Offboarding> {
    const steps: OffboardSteps = {
      read: (question) => this.read(stream, question),
      append: (events) => this.appendParsed(stream, events, writer),
      askers: () => this.requests.askers(stream),
      closeRequests: (actors, by) => this.requests.closeAll(stream, { actors, via }, by, writer),
    };
    return offboard(steps, request, { via, suggest });
  }

  async reissue(stream: string, request: ReissueRequest, writer?: Writer): Promise<Reissued> {
    const { handler } = await this.streamCache.get(stream);
    let answer: Reissued = { grants: [] };
    await handler.appendPlanned((state, now) => {
      const prepared = prepareReissue(state, request, now);
      answer = prepared.answer;
      return prepared.events;
    }, writer);
    return answer;
  }

  ask<K extends QuestionName>(stream: string, name: K, query: Question<K>): Promise<Answer<K>> {
    return this.read(stream, (reader): unknown => {
      if (name === "what") return inSlices(reader.whatInSteps(query as Question<"what">));
      if (name === "ledger" || name === "graph" || name === "residual" || name === "lineage") {
        return inSlices<unknown>(
          reader[`${name as "ledger" | "graph" | "residual" | "lineage"}InSteps`](query as object),
        );
      }
      return (reader[name] as (query: Question<K>) => unknown).call(reader, query);
    }) as Promise<Answer<K>>;
  }

  async checks(stream: string, queries: readonly Query[], options?: ChecksOptions, meter?: Meter): Promise<Decision[]> {
    const deniesInvalid =
      options !== undefined && parse(checksOptionsSchema, options, "the options").on_invalid === "deny";
    if (!Array.isArray(queries)) throw badInput(`"queries" must be a list, not ${quote(queries)}.`, "queries");
    if (queries.length > limits.batchEvents) {
      throw new ResidualAuthError("TOO_LARGE", `A batch holds at most ${count(limits.batchEvents)} queries.`);
    }
    const projection = await this.fresh(stream);
    return projection.withHistory(() => inSlices(checkAll(projection, queries, deniesInvalid, meter)));
  }

  async diff(left: Place, right: Place, signal?: AbortSignal): Promise<Comparison> {
    const places = parse(diffRequestSchema, { left, right }, "a diff");
    const [{ diff }, { DiffRunner }, a, b] = await Promise.all([
      import("../../../projections/ledger/diff/diff.ts"),
      import("./diff-runner.ts"),
      this.fresh(places.left.stream),
      this.fresh(places.right.stream),
    ]);
    // Another thread cannot wait for the index to be filled.
    await Promise.all([a.indexFiller.fill(), b.indexFiller.fill()]);
    const now = Math.max(a.clock.now(), b.clock.now());
    const side = ({ stream, state }: Projection, at: number | null = null): StreamSide => ({
      stream,
      state,
      moment: state.moment({ at, time: null }, now),
    });
    const sides = [side(a, places.left.at), side(b, places.right.at)] as const;
    if (signal === undefined) return diff(...sides);
    this.diffRunner ??= new DiffRunner();
    return this.diffRunner.compare(...sides, this.index?.options, signal);
  }

  async certifiedCheck(
    stream: string,
    query: Query,
    nonce: unknown,
    sign: Signer,
    vet?: Vet,
    meter?: Meter,
  ): Promise<Certified> {
    const [{ certifiedCheck }, projection] = await Promise.all([import("./certified-check.ts"), this.fresh(stream)]);
    return projection.withHistory(() =>
      metering(meter, projection.state.effort)(() => certifiedCheck(projection, query, nonce, sign, vet)),
    );
  }

  async attest(stream: string, signal: AbortSignal): Promise<Attested> {
    const [{ attestSinceLast }, projection] = await Promise.all([import("./hash-chain.ts"), this.fresh(stream)]);
    return attestSinceLast(this, projection, signal);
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
      ({ Oversight }) => new Oversight(path, this.closing.signal),
    );
    return this.oversight;
  }

  async *channel(stream: string, options: ChannelOptions, meter?: Meter): AsyncGenerator<ChannelMessage[]> {
    yield* channel(await this.fresh(stream), options, meter);
  }

  async *subscribe(stream: string, options: ChannelOptions = {}): AsyncGenerator<ChannelMessage> {
    const stop = linkSignals(options.signal, this.closing.signal);
    try {
      for await (const messages of this.channel(stream, { ...options, signal: stop.signal })) {
        // Subscribers share their messages.
        for (const message of messages) yield { ...message };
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
