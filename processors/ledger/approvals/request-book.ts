/** One stream's requests: a fold over their own stream of the log, which forgets those that have long been closed. */
import { isOpen, type KnownRequest } from "../../../projections/ledger/approvals/request-view.ts";
import { publicError, ResidualAuthError } from "../../../schemas/errors.ts";
import { type Answered, type Opened, requestStream } from "../../../schemas/ledger/requests.ts";
import { limits } from "../../../schemas/limits.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { backoffMs, Semaphore, singleFlight, sleep } from "../../concurrency.ts";
import type { Log } from "../../log/port.ts";

const maxAttempts = 200;

export class RequestBook {
  /** In the order in which they were made. */
  readonly known = new Map<string, KnownRequest & { seq: number }>();
  /** The `seq` of the next record. */
  position = 0;
  private readonly log: Log;
  private readonly name: string;
  private readonly now: () => number;
  private readonly writing = new Semaphore();

  constructor(log: Log, stream: string, now: () => number) {
    this.log = log;
    this.name = requestStream(stream);
    this.now = now;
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
    const nowMs = this.now();
    return [...this.known.values()].filter((known) => isOpen(known, nowMs));
  }

  /** Resolves once there is a record that this has not read, or when the signal fires. */
  changed(position: number, signal: AbortSignal): Promise<void> {
    return this.log.waitFor(this.name, position, signal);
  }

  /** Appends what `decide` makes of the newest requests, if anything. On a version conflict it reads on and decides again. */
  write<T extends Opened | Answered>(decide: () => Promise<T | null>): Promise<T | null> {
    return this.writing.run(async () => {
      for (let attempt = 0; attempt < maxAttempts; attempt++) {
        await this.refresh();
        const { position } = this;
        const from = this.known.values().next().value?.seq ?? position;
        const body = await decide();
        if (body === null) return null;
        if (await this.log.append(this.name, position - 1, [{ kind: "request", from, body: JSON.stringify(body) }])) {
          await this.refresh();
          return body;
        }
        await sleep(backoffMs(attempt, 2, 40));
      }
      throw publicError("UNAVAILABLE", "Other writers kept the list of requests busy. Try again.");
    });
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
    if (body.type === "opened") this.known.set(body.request, { opened: body, seq: this.position });
    else if (known) known.answered ??= body;
    this.position++;
  }

  /**
   * Only a request that is answered, or whose time is over, is dropped. So one whose answer is yet to be read may go,
   * and one that can still be answered never does.
   */
  private forget(): void {
    const nowMs = this.now();
    const closedMs = ({ opened, answered }: KnownRequest): number => answered?.t ?? opened.expires;
    const closed = [...this.known.values()]
      .filter((known) => !isOpen(known, nowMs))
      .sort((a, b) => closedMs(b) - closedMs(a));
    for (const [place, known] of closed.entries())
      if (place >= limits.closedRequests || nowMs - closedMs(known) > limits.closedRequestMs)
        this.known.delete(known.opened.request);
  }
}
