/** What each account has spent and holds on this node. A principal and all its sub-agents are one account in a stream. */
import QuickLRU from "quick-lru";
import { Semaphore } from "../../processors/concurrency.ts";
import type { Payer } from "../../processors/ledger/meter.ts";
import { TokenBucket } from "../../processors/token-bucket.ts";
import { quote, ResidualAuthError } from "../../schemas/errors.ts";
import { count, limits } from "../../schemas/limits.ts";
import { overQuota, type Quotas } from "../../schemas/quotas.ts";
import type { Caller } from "../identity/caller.ts";

/** A unit of the rate limit buys so many steps besides. */
const stepsPerUnit = 20;
const idleAccountsKept = 20_000;

export function rateLimited(message: string, waitSeconds: number): ResidualAuthError {
  return new ResidualAuthError("RATE_LIMITED", message, { retryAfterSeconds: Math.ceil(waitSeconds) });
}

/** The principal at the top of a caller's sub-agents. Null is the administrator. */
export const topOf = ({ principal, grantId, marks }: Caller): string | null =>
  grantId === undefined ? principal : (marks.at(-1)?.principals[0] ?? principal);

export class Account implements Payer {
  readonly name: string;
  readonly quotas: Quotas;
  readonly allowance: TokenBucket;
  readonly delegations = new TokenBucket(limits.delegationsPerSecond, limits.delegationBurst);
  /** Its long requests run one at a time, so that each account gets one slice in a turn of the event loop. */
  readonly longWork = new Semaphore();
  readonly catchingUp = new Semaphore();
  readonly held = { requests: 0, bytes: 0, channels: 0, stops: 0 };
  /** By principal, the channels that its own tokens hold. */
  readonly ownChannels = new Map<string, number>();
  private readonly rate: number;
  private readonly steps: TokenBucket;
  /** Sub-agents have a bucket apart, so that none can use up the means by which it is stopped. */
  private readonly stops = [false, true].map(() => new TokenBucket(limits.stopsPerSecond, limits.stopBurst));

  constructor(name: string, rate: number, quotas: Quotas) {
    this.name = name;
    this.rate = rate;
    this.quotas = quotas;
    this.allowance = new TokenBucket(rate);
    this.steps = new TokenBucket(rate * stepsPerUnit, Math.max(rate * stepsPerUnit * 0.4, quotas["decision-steps"]));
  }

  get isIdle(): boolean {
    return this.held.requests === 0 && this.held.channels === 0;
  }

  /** Takes a cost before the work, or refuses. One that is larger than the credit leaves a debt. */
  pay(units: number): void {
    const waitSeconds = this.allowance.take(units);
    if (waitSeconds > 0) throw this.overRate(waitSeconds);
  }

  requireSteps(): void {
    const waitSeconds = this.steps.take(0);
    if (waitSeconds > 0) throw this.overRate(waitSeconds);
  }

  chargeSteps(steps: number): void {
    this.steps.charge(steps);
  }

  /** Refuses a request of so many bytes, unless it can be held beside those under way. One alone always can. */
  requireRoom(bytes: number): void {
    const { held, quotas } = this;
    if (held.requests >= quotas.requests)
      throw overQuota(quotas, "requests", `${this.whose} have too many requests under way.`, true);
    if (held.bytes > 0 && held.bytes + bytes > quotas["request-bytes"])
      throw overQuota(quotas, "request-bytes", `The requests and unread answers of ${this.whose} hold too much.`, true);
  }

  /** Whether these stops may go ahead of other work. Past this bound they are an ordinary request. */
  takeStops({ grantId }: Caller, stops: number): boolean {
    return stops <= limits.stopBurst && this.stops[Number(grantId !== undefined)]?.take(stops) === 0;
  }

  get whose(): string {
    return `${quote(this.name)} and its sub-agents`;
  }

  private overRate(waitSeconds: number): ResidualAuthError {
    return rateLimited(`${this.whose} are over the rate limit of ${count(this.rate)} requests a second.`, waitSeconds);
  }
}

export class Accounts {
  private readonly rate: number;
  private readonly quotas: Quotas;
  /** One that holds something is never forgotten, or what it holds would count for nothing. */
  private readonly busy = new Map<string, Account>();
  private readonly recent = new QuickLRU<string, Account>({
    maxSize: idleAccountsKept,
    onEviction: (key, account) => {
      for (const [other, { isIdle }] of this.busy) if (isIdle) this.busy.delete(other);
      if (!account.isIdle) this.busy.set(key, account);
    },
  });

  constructor(rate: number, quotas: Quotas) {
    this.rate = rate;
    this.quotas = quotas;
  }

  /** Two tenants may each have a "bot". A route with no stream counts in the token's first. */
  of(caller: Caller, stream = caller.streams[0]): Account {
    const top = topOf(caller);
    const key = top === null ? "" : `${stream} ${top}`;
    let account = this.recent.get(key);
    if (account !== undefined) return account;
    account = this.busy.get(key) ?? new Account(top ?? "the administrator", this.rate, this.quotas);
    this.recent.set(key, account);
    return account;
  }
}
