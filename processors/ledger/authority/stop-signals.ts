/**
 * How a revoke wins the append against a busy node, on any log. A node that keeps losing says so in a stream beside the
 * ledger's, to which nobody else is appending. A busy node follows that stream, and holds its other appends back until
 * the revoke is in. A signal decides nothing, so one that is lost or late costs only time.
 */
import { stopStream } from "../../../schemas/ledger/requests.ts";
import { linkSignals, sleep } from "../../concurrency.ts";
import type { Log } from "../../log/port.ts";
import type { Projection } from "../projection/projection.ts";

/** A node is busy after so many appends with no longer gap than this, and until it has made none for `idleMs`. */
const [busyAppends, busyGapMs, idleMs] = [8, 100, 1_000];
/** The node that signalled may have died. */
const longestPauseMs = 250;

export class StopSignals {
  /** While this is set, ordinary appends wait for it. */
  pause: Promise<void> | null = null;
  private readonly log: Log;
  private readonly name: string;
  private readonly projection: Projection;
  private readonly closing: AbortSignal;
  private streak = 0;
  private appendedAtMs = -Infinity;
  private isFollowing = false;
  private isSending = false;
  /** The place of this node's own latest signal, which it does not pause for. */
  private own = -1;

  constructor(log: Log, projection: Projection, closing: AbortSignal) {
    this.log = log;
    this.name = stopStream(projection.stream);
    this.projection = projection;
    this.closing = closing;
  }

  /** This node has lost an append that would have ended a grant. It goes on trying meanwhile. */
  send(): void {
    if (this.isSending) return;
    this.isSending = true;
    const body = JSON.stringify({ type: "stop", after: this.projection.state.head });
    const append = async (): Promise<void> => {
      const head = await this.log.head(this.name);
      this.own = head + 1;
      await this.log.append(this.name, head, [{ kind: "request", from: head + 1, body }]);
    };
    void append()
      .catch(() => {})
      .finally(() => {
        this.isSending = false;
      });
  }

  /** This node has made an ordinary append. */
  appended(): void {
    const nowMs = performance.now();
    this.streak = nowMs - this.appendedAtMs > busyGapMs ? 1 : this.streak + 1;
    this.appendedAtMs = nowMs;
    if (this.streak < busyAppends || this.isFollowing) return;
    this.isFollowing = true;
    void this.follow()
      .catch(() => sleep(idleMs, this.closing))
      .finally(() => {
        this.isFollowing = false;
      });
  }

  private async follow(): Promise<void> {
    const stop = linkSignals(this.closing);
    const idle = setInterval(() => performance.now() - this.appendedAtMs > idleMs && stop.abort(), idleMs).unref();
    try {
      // A signal from before this node was busy is not waited for. Whoever still loses sends another.
      for (let next = (await this.log.head(this.name)) + 1; ; next++) {
        await this.log.waitFor(this.name, next, stop.signal);
        if (stop.signal.aborted) return;
        if (next === this.own) continue;
        this.pause = this.untilRevokeIsIn(next).catch(() => {});
        await this.pause;
        this.pause = null;
      }
    } finally {
      clearInterval(idle);
      stop.release();
    }
  }

  private async untilRevokeIsIn(place: number): Promise<void> {
    const { log, projection } = this;
    const late = linkSignals(this.closing);
    const timer = setTimeout(() => late.abort(), longestPauseMs);
    try {
      let after = Infinity;
      for await (const { records } of log.read(this.name, place)) {
        if (records[0]?.kind === "request") after = (JSON.parse(records[0].body) as { after: number }).after;
        break;
      }
      while (projection.lastRevokeRead <= after && !late.signal.aborted) {
        await log.waitFor(projection.stream, projection.state.head + 1, late.signal);
        await projection.refresh();
      }
    } finally {
      clearTimeout(timer);
      late.release();
    }
  }
}
