import { randomUUID } from "node:crypto";
import { Notifier } from "../../concurrency.ts";
import { GroupCommit } from "../../group-commit.ts";
import type { JobQueue } from "../port.ts";
import { isOutage, type Query } from "./pool.ts";

/** By the server's clock. A dead worker's jobs wait this long; one that ends early costs only a repeated request. */
const lease = "interval '10 seconds'";
const renewMs = 2_500;
const pollMs = 100;
const jobsPerStatement = 10_000;

/** A job, and how often it had been offered when it was taken. One that is offered again meanwhile is not removed. */
type Claim = [job: number, offers: number];

/** A run's jobs, as rows that workers lease with SKIP LOCKED, and remove when they are done. */
export class PostgresJobs implements JobQueue {
  private readonly query: Query;
  private readonly table: string;
  private readonly queue: string;
  private readonly claimAtOnce: number;
  private readonly worker = randomUUID();
  private readonly held = new Set<number>();
  private readonly offered = new Notifier();
  private readonly timer = setInterval(() => void this.extendLeases(`now() + ${lease}`), renewMs).unref();
  private readonly removals = new GroupCommit<Claim, void>({
    send: (claims) => this.remove(claims),
    share: () => 1 / jobsPerStatement,
  });
  private claimed: Claim[] = [];

  constructor(query: Query, schema: string, queue: string, inFlight: number) {
    this.query = query;
    this.table = `${schema}.jobs`;
    this.queue = queue;
    this.claimAtOnce = Math.max(1, Math.ceil(inFlight / 4));
  }

  async offer(jobs: readonly number[]): Promise<void> {
    const text = `INSERT INTO ${this.table} AS old (queue, job) SELECT DISTINCT $1, unnest($2::bigint[]) ORDER BY 2
      ON CONFLICT (queue, job) DO UPDATE SET offers = old.offers + 1`;
    for (let start = 0; start < jobs.length; start += jobsPerStatement) {
      await this.query({ text, repeatable: true }, [this.queue, jobs.slice(start, start + jobsPerStatement)]);
    }
    this.offered.notify();
  }

  async next(signal: AbortSignal): Promise<{ job: number; done(): Promise<void> } | null> {
    while (this.claimed.length === 0 && !signal.aborted) {
      this.claimed = await this.claim();
      if (this.claimed.length === 0) await this.offered.next(signal, pollMs);
    }
    const claim = signal.aborted ? undefined : this.claimed.shift();
    if (claim === undefined) return null;
    const done = async (): Promise<void> => {
      // A removal that fails only brings the job again.
      await this.removals.add(claim).catch(() => {});
      this.held.delete(claim[0]);
    };
    return { job: claim[0], done };
  }

  /** Hands back what it still holds. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.removals.idle();
    await this.extendLeases("'-infinity'");
  }

  /** Nothing while the server is away. */
  private async claim(): Promise<Claim[]> {
    const text = `WITH free AS MATERIALIZED (
        SELECT job FROM ${this.table} WHERE queue = $1 AND leased_until < now() AND job <> ALL ($4::bigint[])
        ORDER BY job LIMIT $3 FOR UPDATE SKIP LOCKED)
      UPDATE ${this.table} SET worker = $2, leased_until = now() + ${lease}
      WHERE queue = $1 AND job = ANY (ARRAY(SELECT job FROM free)) RETURNING job, offers`;
    const values = [this.queue, this.worker, this.claimAtOnce, [...this.held]];
    const claims = await this.query<Claim>({ text }, values).catch((error: unknown): Claim[] => {
      if (isOutage(error)) return [];
      throw error;
    });
    for (const [job] of claims) this.held.add(job);
    return claims.sort(([a], [b]) => a - b);
  }

  private async remove(claims: Claim[]): Promise<undefined[]> {
    const text = `DELETE FROM ${this.table} WHERE queue = $1 AND job = ANY ($2::bigint[])
      AND (job, offers) IN (SELECT * FROM unnest($2::bigint[], $3::int[]))`;
    const values = [this.queue, claims.map(([job]) => job), claims.map(([, offers]) => offers)];
    await this.query({ text, repeatable: true }, values);
    return [];
  }

  private async extendLeases(until: string): Promise<void> {
    if (this.held.size === 0) return;
    const text = `UPDATE ${this.table} SET leased_until = ${until} WHERE queue = $1 AND worker = $2 AND job = ANY ($3::bigint[])`;
    await this.query({ text, repeatable: true }, [this.queue, this.worker, [...this.held]]).catch(() => {});
  }
}
