/** One stream's requests: a fold over their own stream of the log, which forgets those that have long been closed. */

import { isOpen, type KnownRequest } from "../../../projections/ledger/approvals/request-view.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { type Answered, type Opened, requestStream } from "../../../schemas/ledger/requests.ts";
import { limits } from "../../../schemas/limits.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { Semaphore, singleFlight } from "../../concurrency.ts";
import { retryOnConflict, versionConflict } from "../../log/append-retry.ts";
import type { Log } from "../../log/port.ts";
import type { StreamClock } from "../../stream-clock.ts";

export class RequestBook {
  /** In the order in which they were made. */
  readonly known = new Map<string, KnownRequest & { seq: number; chars: number }>();
  /** The `seq` of the next record. */
  position = 0;
  private readonly log: Log;
  private readonly name: string;
  /** Requests lapse by it. It runs on from the times of other nodes' records, so no two clocks are compared. */
  readonly clock: StreamClock;
  private readonly writing = new Semaphore();

  constructor(log: Log, stream: string, clock: StreamClock) {
    this.log = log;
    this.name = requestStream(stream);
    this.clock = clock;
  }

  /** Takes in every record that was stored before the call. */
  readonly refresh = singleFlight(async () => {
    const head = await this.log.head(this.name);
    if (head + 1 < this.position) {
      this.known.clear();
      this.position = 0;
    }
    if (this.position === 0 && head > 0) this.position = await this.oldestThatMatters(head);
    for await (const { records } of head < this.position ? [] : this.log.read(this.name, this.position)) {
      for (const record of records) this.apply(record);
      this.forget();
    }
    this.forget();
  });

  open(): KnownRequest[] {
    const nowMs = this.clock.now();
    return [...this.known.values()].filter((known) => isOpen(known, nowMs));
  }

  /** Resolves once there is a record that this has not read, or when the signal fires. */
  changed(position: number, signal: AbortSignal): Promise<void> {
    return this.log.waitFor(this.name, position, signal);
  }

  /** Appends what `decide` makes of the newest requests, if anything. On a version conflict it reads on and decides again. */
  write<T extends Opened | Answered>(decide: () => Promise<T | null>): Promise<T | null> {
    return this.writing.run(() =>
      retryOnConflict("the list of requests", async () => {
        await this.refresh();
        const { position } = this;
        const from = this.known.values().next().value?.seq ?? position;
        const body = await decide();
        if (body === null) return null;
        const record = { kind: "request", from, body: JSON.stringify(body) } as const;
        if (!(await this.log.append(this.name, position - 1, [record]))) return versionConflict;
        await this.refresh();
        return body;
      }),
    );
  }

  private async oldestThatMatters(head: number): Promise<number> {
    for await (const { records } of this.log.read(this.name, head))
      return records[0]?.kind === "request" ? records[0].from : 0;
    return 0;
  }

  private apply(record: LogRecord): void {
    if (record.kind !== "request")
      throw new ResidualAuthError("DAMAGED", `${this.name} holds a record of another kind.`);
    const body = JSON.parse(record.body) as Opened | Answered;
    const known = this.known.get(body.request);
    this.clock.saw(body.t);
    if (body.type === "opened")
      this.known.set(body.request, { opened: body, seq: this.position, chars: record.body.length });
    else if (known) known.answered ??= body;
    this.position++;
  }

  /**
   * Only a request that is answered, or whose time is over, is dropped. So one whose answer is yet to be read may go,
   * and one that can still be answered never does. An approval goes by its age alone, and the others are counted by
   * the account that asked, so that nobody's flood pushes out what another is waiting to read.
   */
  private forget(): void {
    const nowMs = this.clock.now();
    const closedMs = ({ opened, answered }: KnownRequest): number => answered?.t ?? opened.expires;
    const closed = [...this.known.values()]
      .filter((known) => !isOpen(known, nowMs))
      .sort((a, b) => closedMs(b) - closedMs(a));
    const kept = new Map<string, number>();
    let chars = 0;
    for (const [place, known] of closed.entries()) {
      const { account, request } = known.opened;
      const newer = kept.get(account) ?? 0;
      kept.set(account, newer + 1);
      chars += known.chars;
      const isFull = place >= limits.closedRequests || chars > limits.closedRequestChars;
      const isCrowdedOut = isFull && newer >= limits.ownClosedRequests && !known.answered?.grants.length;
      if (isCrowdedOut || nowMs - closedMs(known) > limits.closedRequestMs) this.known.delete(request);
    }
  }
}
