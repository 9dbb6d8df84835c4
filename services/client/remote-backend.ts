import type {
  Answer,
  AppendOptions,
  Backend,
  Created,
  EventPage,
  EventsQuery,
  GrantInput,
  GrantVerdict,
  Question,
  QuestionName,
} from "../../processors/ledger/backend.ts";
import type { StreamHead } from "../../processors/log/port.ts";
import type { ChannelMessage, ChannelOptions } from "../../schemas/ledger/channel-message.ts";
import type { ChecksOptions } from "../../schemas/ledger/checks-options.ts";
import type { DelegateRequest, Delegation } from "../../schemas/ledger/delegation.ts";
import type { Comparison, Place } from "../../schemas/ledger/diff.ts";
import { type Event, plainEvent } from "../../schemas/ledger/event.ts";
import { parseStreamName } from "../../schemas/ledger/names.ts";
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
import { parseQueryArgs, type Query } from "../../schemas/ledger/query.ts";
import type { Decision, Verdict } from "../../schemas/ledger/verdict.ts";
import type { Progress, Reissued, ReissueRequest, StreamInfo } from "../../schemas/ledger/views.ts";
import { isObject } from "../../schemas/parse.ts";
import type { Withdrawal, WithdrawRequest } from "../../schemas/tokens.ts";
import { subscribe } from "./channel.ts";
import { newIdempotencyKey } from "./idempotency-key.ts";
import { RemoteRequests } from "./remote-requests.ts";
import type { Transport } from "./transport.ts";

export const streamPath = (stream: string, rest = ""): string => `/v1/streams/${parseStreamName(stream)}${rest}`;

interface Paged {
  at: number;
  time: number;
  next?: number;
  grants?: unknown[];
  coordinates?: unknown[];
}

/** A service's streams. */
export class RemoteBackend implements Backend {
  readonly transport: Transport;
  readonly requests: RemoteRequests;

  constructor(transport: Transport) {
    this.transport = transport;
    this.requests = new RemoteRequests(transport);
  }

  create(stream: string, policy: PolicyInput): Promise<Created> {
    return this.transport.send(streamPath(stream), { method: "PUT", body: policy }, async ({ statusCode, body }) => ({
      policy: (await body.json()) as Policy,
      created: statusCode === 201,
    }));
  }

  async streams(): Promise<StreamHead[]> {
    return (await this.transport.json<{ streams: StreamHead[] }>("/v1/streams")).streams;
  }

  info(stream: string): Promise<StreamInfo> {
    return this.transport.json(streamPath(stream));
  }

  /** Each event gets an idempotency key unless it has one, so a batch whose answer was lost can be sent again. */
  append(stream: string, events: unknown, options: AppendOptions = {}): Promise<Verdict[]> {
    const keyed = (event: unknown): unknown =>
      isObject(event) ? { ...event, id: event.id ?? newIdempotencyKey() } : event;
    return this.verdicts(streamPath(stream, "/events"), {
      events: Array.isArray(events) ? events.map(keyed) : events,
      ...options,
    });
  }

  /** These go as they are. An ingest that loses an answer goes on by `--resume`. */
  appendParsed(
    stream: string,
    events: readonly Event[],
    options: AppendOptions & { progress?: Progress } = {},
  ): Promise<Verdict[]> {
    return this.verdicts(
      streamPath(stream, "/events"),
      { events: events.map((event) => plainEvent(event)), ...options },
      true,
    );
  }

  grant(stream: string, input: GrantInput): Promise<GrantVerdict> {
    return this.transport.json(streamPath(stream, "/grant"), {
      body: { ...input, id: input.id ?? newIdempotencyKey() },
    });
  }

  offboard(stream: string, request: OffboardRequest): Promise<Offboarding> {
    return this.transport.json(streamPath(stream, "/offboard"), { body: request, slow: true });
  }

  delegate(stream: string, request: DelegateRequest): Promise<Delegation> {
    const body = { ...request, id: request?.id ?? newIdempotencyKey() };
    return this.transport.json(streamPath(stream, "/delegate"), { body });
  }

  withdraw(request: WithdrawRequest): Promise<Withdrawal> {
    return this.transport.json("/v1/tokens/withdraw", { body: request ?? null });
  }

  simulate(stream: string, events: unknown, at?: number | null): Promise<Verdict[]> {
    return this.verdicts(streamPath(stream, "/simulate"), { events, at: at ?? undefined });
  }

  reissue(stream: string, request: ReissueRequest): Promise<Reissued> {
    return this.transport.json(streamPath(stream, "/reissue"), {
      body: { ...request, id: request.id ?? newIdempotencyKey() },
    });
  }

  /** Without a `limit`, the pages of a projection are joined, all at the first one's checkpoint and instant. */
  async ask<K extends QuestionName>(stream: string, name: K, query: Question<K>): Promise<Answer<K>> {
    const path = streamPath(stream, `/${name}`);
    if (name === "check") return this.transport.json(path, { body: query ?? null });
    const { args } = (query ?? {}) as { args?: unknown };
    const fields = args == null ? query : { ...query, args: JSON.stringify(parseQueryArgs(args) ?? {}) };
    const whole = await this.transport.json<Paged>(path, { query: fields });
    while (whole.next !== undefined && (query as { limit?: number }).limit === undefined) {
      const page: Paged = await this.transport.json(path, {
        query: { ...fields, at: whole.at, time: whole.time, after: whole.next },
      });
      whole.grants?.push(...(page.grants ?? []));
      whole.coordinates?.push(...(page.coordinates ?? []));
      if (page.next === undefined) delete whole.next;
      else whole.next = page.next;
    }
    return whole as Answer<K>;
  }

  async checks(stream: string, queries: readonly Query[], options?: ChecksOptions): Promise<Decision[]> {
    return (
      await this.transport.json<{ decisions: Decision[] }>(streamPath(stream, "/checks"), {
        body: { ...options, queries },
      })
    ).decisions;
  }

  diff(left: Place, right: Place): Promise<Comparison> {
    return this.transport.json("/v1/diff", { body: { left, right }, slow: true });
  }

  events(stream: string, query: EventsQuery = {}): Promise<EventPage> {
    return this.transport.json(streamPath(stream, "/events"), { query });
  }

  /** The first of these three on a long stream waits for its index to be filled. */
  activity(stream: string, query: ActivityQuery): Promise<Activity> {
    return this.transport.json(streamPath(stream, "/activity"), { query, slow: true });
  }

  review(stream: string, query: ReviewQuery): Promise<Review> {
    return this.transport.json(streamPath(stream, "/review"), { query, slow: true });
  }

  suggest(stream: string, query: SuggestQuery): Promise<Suggestion> {
    return this.transport.json(streamPath(stream, "/suggest"), { query, slow: true });
  }

  subscribe(stream: string, options: ChannelOptions = {}): AsyncIterable<ChannelMessage> {
    return subscribe(this.transport, streamPath(stream, "/channel"), options);
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private async verdicts(path: string, body: object, once = false): Promise<Verdict[]> {
    return (await this.transport.json<{ verdicts: Verdict[] }>(path, { body, once })).verdicts;
  }
}
