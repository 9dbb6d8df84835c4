import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import QuickLRU from "quick-lru";
import { inSlices } from "../../processors/concurrency.ts";
import type { Authority } from "../../processors/ledger/authority/authority.ts";
import type { Observer } from "../../processors/ledger/observer.ts";
import { liveCountInSteps } from "../../projections/ledger/views/grants.ts";
import type { Entry } from "../../schemas/ledger/entry.ts";
import { eventTypes } from "../../schemas/ledger/event.ts";
import { type Decision, outcomes, type Reason, reasonCodes } from "../../schemas/ledger/verdict.ts";

const seconds = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];
const unusableForMs = 300_000;
const revokesRemembered = 1_024;

/** No label holds a stream, a principal or a resource, so the number of series is fixed. */
export class AuthorityMetrics implements Observer {
  readonly subscribers: Gauge;
  readonly checkSeconds: Histogram;
  readonly appendSeconds: Histogram;
  readonly refusals: Counter<"status">;
  readonly lostWithdrawals: Counter;
  private readonly lostAppends: Counter;
  private readonly cascade: Histogram;
  private readonly delivery: Histogram;
  private readonly registers: Registry[];
  /** Counted in plain maps and handed over at a scrape, since a labelled `inc` costs as much as a check. */
  private readonly decisions = new Map(["ALLOWED", ...reasonCodes].map((reason) => [reason, 0]));
  private readonly events = new Map(
    eventTypes.map((type) => [type, new Map<string, number>(outcomes.map((outcome) => [outcome, 0]))]),
  );
  private readonly revokedAt = new Map<string, number>();
  /** The streams that were lately found damaged, or of a later release. */
  private readonly unusable = new QuickLRU<string, true>({ maxSize: 10_000, maxAge: unusableForMs });
  private worstLag = 0;

  constructor(registry: Registry) {
    const registers = [registry];
    this.registers = registers;
    const histogram = (name: string, help: string, buckets = seconds): Histogram =>
      new Histogram({ name: `residualauth_${name}`, help, buckets, registers });
    this.checkSeconds = histogram(
      "check_duration_seconds",
      "Time to answer a request for checks, with its fresh read.",
    );
    this.appendSeconds = histogram("append_duration_seconds", "Time to decide a batch and make it durable.");
    this.delivery = histogram("revoke_delivery_seconds", "Time from a revoke until it is written to a live channel.");
    this.cascade = histogram(
      "cascade_size",
      "Grants ended by one revoke.",
      [0, 1, 2, 5, 10, 100, 1_000, 10_000, 100_000],
    );
    this.subscribers = new Gauge({ name: "residualauth_subscribers", help: "Open channels.", registers });
    this.refusals = new Counter({
      name: "residualauth_http_errors_total",
      help: "Requests refused or failed.",
      labelNames: ["status"],
      registers,
    });
    this.lostWithdrawals = new Counter({
      name: "residualauth_lost_withdrawals_total",
      help: "Withdrawals of tokens that the log lost, and that this node recorded again.",
      registers,
    });
    this.lostAppends = new Counter({
      name: "residualauth_lost_appends_total",
      help: "Appends that another node won, and that were decided again.",
      registers,
    });
    const { decisions, events } = this;
    new Counter({
      name: "residualauth_decisions_total",
      help: "Checks and attempts, by their first reason.",
      labelNames: ["decision", "reason"],
      registers,
      collect() {
        this.reset();
        for (const [reason, total] of decisions)
          this.inc({ decision: reason === "ALLOWED" ? "allow" : "deny", reason }, total);
      },
    });
    new Counter({
      name: "residualauth_events_total",
      help: "Events that this process recorded.",
      labelNames: ["type", "outcome"],
      registers,
      collect() {
        this.reset();
        for (const [type, totals] of events)
          for (const [outcome, total] of totals) if (total > 0) this.inc({ type, outcome }, total);
      },
    });
  }

  lostAppend(): void {
    this.lostAppends.inc();
  }

  /** Adds the gauges that are read off a running authority. */
  watch(authority: Authority, logIsUp: () => Promise<boolean>): void {
    const gauge = (name: string, help: string, read: () => number | Promise<number>): Gauge =>
      new Gauge({
        name: `residualauth_${name}`,
        help,
        registers: this.registers,
        async collect() {
          this.set(await read());
        },
      });
    const { loaded } = authority.streamCache;
    gauge("log_up", "1 while the log can be used, and tokens can be checked.", async () => Number(await logIsUp()));
    gauge(
      "unusable_streams",
      "Streams that were refused as damaged or too new in the last 5 minutes.",
      () => [...this.unusable.keys()].length,
    );
    gauge("streams_loaded", "Streams in memory.", () => loaded.size);
    gauge("live_grants", "Live grants of the streams in memory.", async () => {
      let live = 0;
      for (const { projection } of [...loaded.values()]) {
        const { state, reader } = projection;
        live += await projection.withHistory(() => inSlices(liveCountInSteps(state, reader.present())));
      }
      return live;
    });
    gauge("clock_skew_seconds", "The furthest that a stream's time is ahead of this node's clock.", () =>
      [...loaded.values()].reduce((most, { projection }) => Math.max(most, projection.clock.leadMs / 1000), 0),
    );
    gauge("projector_lag_events", "The furthest that a read found memory behind the log since the last scrape.", () => {
      const lag = this.worstLag;
      this.worstLag = 0;
      return lag;
    });
  }

  appended(stream: string, entries: readonly Entry[]): void {
    for (const { event, verdict } of entries) {
      const totals = this.events.get(event.type);
      // What nothing enforced must not be counted as allowed or denied.
      const isObserved = event.type === "attempt" && event.observed;
      const outcome = isObserved ? `observed_${verdict.outcome}` : verdict.outcome;
      totals?.set(outcome, (totals.get(outcome) ?? 0) + 1);
      if (event.type === "attempt" && !isObserved) this.tally(verdict.reasons);
      if (verdict.ended === undefined) continue;
      this.cascade.observe(verdict.ended);
      this.revokedAt.set(`${stream} ${verdict.seq}`, Date.now());
      if (this.revokedAt.size > revokesRemembered) this.revokedAt.delete(this.revokedAt.keys().next().value as string);
    }
  }

  foundUnusable(stream: string): void {
    this.unusable.set(stream, true);
  }

  lagged(records: number): void {
    this.worstLag = Math.max(this.worstLag, records);
  }

  decided(decision: Decision): void {
    this.tally(decision.allowed ? undefined : decision.reasons);
  }

  /** Another node's revoke can be timed only on a wall stream, by its `t`. */
  delivered(stream: string, seq: number, wallTime: number | null): void {
    const since = this.revokedAt.get(`${stream} ${seq}`) ?? wallTime;
    if (since !== null) this.delivery.observe(Math.max(0, Date.now() - since) / 1000);
  }

  private tally(reasons: Reason[] | undefined): void {
    const reason = reasons?.[0]?.code ?? "ALLOWED";
    this.decisions.set(reason, (this.decisions.get(reason) ?? 0) + 1);
  }
}
