/** One request's claim on its account: what it pays before it is read and before it is worked on, and what it holds. */

import type { FastifyReply, FastifyRequest } from "fastify";
import { yieldToEventLoop } from "../../processors/concurrency.ts";
import { Meter } from "../../processors/ledger/meter.ts";
import { badInput } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import type { Caller } from "../identity/caller.ts";
import type { Account } from "./accounts.ts";
import { whenClosed } from "./departure.ts";

/** What a route's row says about its cost. */
export interface RouteCost {
  /** How many stops a parsed body holds, if it only ends authority, and otherwise 0. Such a request goes first, and is taken even from an account in debt. */
  stops?(body: unknown): number;
  /** It may take long, or give a large answer, whatever the size of its body. */
  long?: boolean;
  /** Of its body. The default suits one that is stored. */
  bytesPerUnit?: number;
}

/** A body or an answer of this size costs no more than the request. */
const freeBytes = 1_024;
/** A larger body is parsed in its account's turn, and is no stop until it has been admitted as any other. */
const smallBytes = 16_384;
const [storedBytesPerUnit, answerBytesPerUnit] = [16, 256];
/** For a body that is only read. A query is about this long. */
export const readBytesPerUnit = 96;
const maxUnreadStops = 256;

/** A body that does not say its length is taken for a large one, and pays the rest once it has come. */
function declaredBytes({ headers }: FastifyRequest): number {
  if (headers["transfer-encoding"] !== undefined) return limits.bodyBytes / 64;
  return Math.min(Number(headers["content-length"] ?? 0), limits.bodyBytes);
}

export class Admission {
  readonly account: Account;
  /** Absent for the administrator, and for a stop. */
  meter: Meter | undefined;
  /** Whether it goes ahead of queued work. */
  isStop = false;
  private readonly caller: Caller;
  private readonly route: RouteCost;
  private readonly isFree: boolean;
  private bytes = 0;
  private paid = 0;
  /** It would have been refused, had it not been small enough to be a stop. */
  private refusal: unknown = null;
  /** The response is open, or the handler is at work. What it holds is given back only after both. */
  private holders = 1;

  /** Before the body is read. It throws if the request is refused. */
  constructor(account: Account, caller: Caller, route: RouteCost, request: FastifyRequest, reply: FastifyReply) {
    this.account = account;
    this.caller = caller;
    this.route = route;
    this.isFree = caller.role === "administrator";
    this.meter = this.isFree ? undefined : new Meter(account);
    const bytes = this.isFree ? 0 : declaredBytes(request);
    try {
      if (!this.isFree) account.requireRoom(bytes > smallBytes ? bytes : 0);
      account.pay(this.costOf(bytes));
      this.paid = this.costOf(bytes);
    } catch (error) {
      // Only sub-agents are held to this bound, so that none can keep the principal above it from being heard.
      const isCrowded = caller.grantId !== undefined && account.held.stops >= maxUnreadStops;
      if (route.stops === undefined || bytes > smallBytes || isCrowded || account.held.stops >= account.quotas.requests)
        throw error;
      this.refusal = error;
      account.held.stops++;
    }
    account.held.requests++;
    this.hold(bytes);
    whenClosed(reply, () => this.release());
  }

  /** Parses the body and handles the request, in its account's turn if either may take long. */
  run(bodyChars: number, parse: () => unknown, handle: (body: unknown) => unknown): unknown {
    if (!this.isFree && bodyChars > this.bytes) {
      this.hold(bodyChars - this.bytes);
      this.pay(this.costOf(bodyChars));
    }
    if (this.holders <= 0) throw badInput("The caller left before its request was read.");
    const work = (): unknown => handle(this.sorted(parse()));
    const isLong = !this.isFree && (this.route.long === true || bodyChars > smallBytes);
    const result = isLong ? this.account.longWork.run(() => yieldToEventLoop().then(work)) : work();
    if (!(result instanceof Promise)) return result;
    this.holders++;
    return result.finally(() => this.release());
  }

  /** The request's whole cost, once its body shows it. It throws if the account cannot pay. */
  pay(units: number): void {
    if (this.isFree || this.isStop || units <= this.paid) return;
    // The part that it has paid is what put the account in debt, if anything did.
    this.account.allowance.charge(-this.paid);
    try {
      this.account.pay(units);
    } catch (error) {
      this.account.allowance.charge(this.paid);
      throw error;
    }
    this.paid = units;
  }

  /** A further cost that is known only after the work. */
  charge(units: number): void {
    if (!this.isFree) this.account.allowance.charge(units);
  }

  /** The answer is held until it has been read. */
  answered(bytes: number): void {
    if (this.isFree || bytes <= freeBytes || this.holders <= 0) return;
    this.hold(bytes);
    this.charge(Math.floor(bytes / answerBytesPerUnit));
  }

  /** From here on it counts as a channel, and no longer as a request. */
  becameChannel(): void {
    this.holders = 1;
    this.release();
  }

  private sorted(body: unknown): unknown {
    const stops = this.route.stops?.(body) ?? 0;
    this.isStop = stops > 0 && (this.isFree || this.account.takeStops(this.caller, stops));
    if (this.isStop) this.meter = undefined;
    else if (this.refusal !== null) throw this.refusal;
    return body;
  }

  private costOf(bytes: number): number {
    return 1 + Math.floor(Math.max(0, bytes - freeBytes) / (this.route.bytesPerUnit ?? storedBytesPerUnit));
  }

  private hold(bytes: number): void {
    if (this.holders <= 0) return;
    this.bytes += bytes;
    this.account.held.bytes += bytes;
  }

  private release(): void {
    if (--this.holders !== 0) return;
    const { held } = this.account;
    held.requests--;
    held.bytes -= this.bytes;
    if (this.refusal !== null) held.stops--;
  }
}
