/** Answers `activity`, `review` and `suggest`. Each gives way to checks as it goes, and holds a page of events at most. */
import { isWanted, keysOfQuery } from "../../../projections/ledger/oversight/calls.ts";
import { review } from "../../../projections/ledger/oversight/review.ts";
import { coveredBy, Suggester, wentAhead } from "../../../projections/ledger/oversight/suggest.ts";
import { issuedGrant } from "../../../projections/ledger/views/access.ts";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import { recordedEvent } from "../../../schemas/ledger/entry.ts";
import { variableChars } from "../../../schemas/ledger/event.ts";
import {
  type Activity,
  type ActivityQuery,
  activityQuerySchema,
  type RecordedCall,
  type Review,
  type ReviewQuery,
  reviewQuerySchema,
  type Suggestion,
  type SuggestQuery,
  suggestQuerySchema,
} from "../../../schemas/ledger/oversight.ts";
import { parseDuration, parseTime } from "../../../schemas/ledger/time.ts";
import { parse } from "../../../schemas/parse.ts";
import { inSlices, singleFlight, sleep } from "../../concurrency.ts";
import { IndexFile } from "../projection/index-file.ts";
import type { Projection } from "../projection/projection.ts";
import { CallIndex, callIndexLayout } from "./call-index.ts";
import { fillCallIndex, RecordedCalls } from "./recorded-calls.ts";

/** A page ends early once it has looked at so many calls, or holds so much. */
const [callsScanned, pageChars] = [50_000, 1 << 22];
const examplesKept = 20;
const lockRetries = 200;

export class Oversight {
  private readonly file: IndexFile;
  private readonly closing: AbortSignal;
  private readonly fillers = new WeakMap<Projection, () => Promise<CallIndex>>();

  constructor(path: string, closing: AbortSignal) {
    this.file = new IndexFile(path, callIndexLayout);
    this.closing = closing;
    closing.addEventListener("abort", () => this.file.close(), { once: true });
  }

  async activity(projection: Projection, input: ActivityQuery): Promise<Activity> {
    const query = parse(activityQuerySchema, input, "this query");
    const { limit = 50, before = Infinity } = query;
    const { grant } = query;
    if (grant !== undefined)
      await projection.withHistory(() => issuedGrant(projection.state, grant, projection.state.head));
    const after = await this.lastBefore(projection, query.since, "since");
    const last = query.until === undefined ? Infinity : await this.lastBefore(projection, query.until, "until");
    const calls = await this.callsOf(projection);
    const events: RecordedCall[] = [];
    let [scanned, chars] = [0, 0];
    for await (const entry of calls.find(keysOfQuery(query), after, Math.min(before, last + 1))) {
      const { seq } = entry.verdict;
      if (events.length === limit || ++scanned > callsScanned || chars > pageChars) return { events, next: seq + 1 };
      const ended = calls.endingOf(seq);
      if (!isWanted(query, entry, ended)) continue;
      events.push({ ...recordedEvent(entry), ...(ended && { ended }) });
      chars += variableChars(entry.event);
    }
    return { events, next: null };
  }

  async review(projection: Projection, input: ReviewQuery, principal?: string): Promise<Review> {
    const { state, stream } = projection;
    const { clock } = state.policy;
    const { unused = clock === "wall" ? "30d" : null, limit = 1_000 } = parse(reviewQuerySchema, input, "this query");
    const idle = unused === null ? null : parseDuration(unused, "unused", clock);
    const calls = await this.callsOf(projection);
    const now = projection.reader.present();
    const order = { stream, limit, principal, idleSince: idle === null ? null : now.time - idle };
    return inSlices(review(state, now, { ...order, usageOf: (id) => calls.usageOf(id) }));
  }

  async suggest(projection: Projection, input: SuggestQuery): Promise<Suggestion> {
    const { actor, since } = parse(suggestQuerySchema, input, "this query");
    const after = await this.lastBefore(projection, since, "since");
    const [calls, keys] = [await this.callsOf(projection), keysOfQuery({ actor })];
    const suggester = new Suggester(projection.state, projection.reader.present(), actor);
    for await (const entry of calls.find(keys, after, Infinity)) if (wentAhead(entry)) suggester.add(entry);
    const grants = suggester.grants();
    const isCovered = coveredBy(grants);
    const answer: Suggestion = { grants, supersedes: suggester.supersedes, calls: 0, would_deny: 0, examples: [] };
    for await (const entry of calls.find(keys, 0, Infinity)) {
      if (!wentAhead(entry)) continue;
      answer.calls++;
      if (!isCovered(entry.event) && answer.would_deny++ < examplesKept) answer.examples.push(recordedEvent(entry));
    }
    return answer;
  }

  /** The last checkpoint before a time, which may be given as a duration back from now. */
  private async lastBefore(projection: Projection, given: string | number | undefined, field: string): Promise<number> {
    const { state } = projection;
    const { clock } = state.policy;
    if (given === undefined) return 0;
    const isDuration = typeof given === "string" && /^[\d.]+[a-z]/.test(given);
    const time = isDuration
      ? projection.reader.present().time - parseDuration(given, field, clock)
      : parseTime(given, field, clock);
    return time <= 0 ? 0 : projection.withHistory(() => state.history.lastAtOrBefore(time - 1, state.head));
  }

  private async callsOf(projection: Projection): Promise<RecordedCalls> {
    await projection.indexFiller.fill();
    const fill = this.fillers.get(projection) ?? singleFlight(() => this.fill(projection));
    this.fillers.set(projection, fill);
    return RecordedCalls.of(projection, await fill());
  }

  /** Another process may be filling the same file. Whatever it adds, this one need not. */
  private async fill(projection: Projection): Promise<CallIndex> {
    for (let tries = 0; ; tries++) {
      try {
        const index = new CallIndex(this.file, projection.stream);
        await fillCallIndex(projection, index, this.closing);
        return index;
      } catch (cause) {
        if (cause instanceof ResidualAuthError) throw cause;
        if (tries === lockRetries || !/locked/.test(messageOf(cause)))
          throw new ResidualAuthError("UNAVAILABLE", this.file.failure(cause), { cause });
        await sleep(250, this.closing);
      }
    }
  }
}
