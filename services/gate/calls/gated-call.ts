/** One call, from its first request to its end, through the states of `call-states.ts`. */
import { linkSignals, Notifier, unlessAborted } from "../../../processors/concurrency.ts";
import { approved } from "../../../processors/ledger/guard/approval.ts";
import { type Claim, DeniedError } from "../../../processors/ledger/guard/claim.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import type { CallResult } from "../../../schemas/ledger/optional-fields.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Target } from "../mapping/map.ts";
import { type Mapped, mapCall } from "../mapping/map-entry.ts";
import { type RawJson, withMember } from "../mapping/raw-json.ts";
import { revisionOf } from "../protocol/mcp.ts";
import { type Attempt, recordAttempt, type Watching, watchAuthority } from "./authority.ts";
import type { McpCall } from "./call.ts";
import { type CallState, mayFollow } from "./call-states.ts";
import { type Ending, endingOf } from "./ending.ts";
import { ClientFault, forClient } from "./faults.ts";
import type { OpenRequest } from "./open-requests.ts";
import { claimOf } from "./principal.ts";
import type { Relay } from "./relay.ts";
import { type GateSettings, reportUnenforced } from "./settings.ts";
import { type Task, type Tasks, taskIn } from "./tasks.ts";

/** A server says nothing when it has stopped a cancelled call, so the call's paths stay locked this much longer. */
const lockAfterCancelMs = 1_000;

/** What the calls of one connection share. */
export interface CallContext {
  settings: GateSettings;
  relay: Relay;
  tasks: Tasks;
}

/** The reason of a call's abort signal. */
interface Stop {
  result: CallResult;
  error: unknown;
}

const fingerprint = ({ needs, args, paths }: Mapped): string =>
  JSON.stringify([needs, args, paths.map(({ absolute }) => absolute)]);

const asksForInput = (answer: RawJson | undefined): boolean =>
  answer?.at("result", "resultType")?.text === "input_required";

export class GatedCall {
  state: CallState = "received";
  /** The latest: each round trip for input brings a new one. */
  request: OpenRequest;
  /** Set once the call has been charged. */
  attempt: Attempt | undefined;
  private readonly context: CallContext;
  private readonly call: McpCall;
  private readonly target: Target;
  /** Fires when the client gives the call up, its connection fails, its authority ends, or it has waited too long. */
  private readonly stopped = new AbortController();
  private readonly retried = new Notifier();
  /** Set while the server's request for input has had no retry, which must bring this `requestState`. */
  private question: { requestState: string | undefined } | undefined;
  // What the call holds, and `cleanUp` gives back.
  private unlock: (() => void) | undefined;
  private watching: Watching | undefined;
  private task: Task | undefined;

  constructor(context: CallContext, request: OpenRequest, call: McpCall, target: Target) {
    this.context = context;
    this.call = call;
    this.target = target;
    this.request = this.stopWith(request);
  }

  /** Resolves when the server has ended the call. Otherwise it rejects, with an error that the client may read. */
  async run(): Promise<void> {
    let ending: Ending = ["failed", ""];
    try {
      ending = await this.proceed();
    } catch (thrown) {
      const stop = this.stopped.signal.reason as Stop | undefined;
      const error = forClient(stop?.error ?? thrown, this.context.settings.warn);
      ending = [stop?.result ?? "failed", error.message];
      throw error;
    } finally {
      this.cleanUp(ending);
    }
  }

  /** The first reason counts. */
  stop(result: CallResult, error: unknown): void {
    this.stopped.abort({ result, error } satisfies Stop);
  }

  /** Takes over a request that brings the input which this call waits for. Each question pays for one retry. */
  takeRetry(request: OpenRequest, { name, record }: McpCall): boolean {
    if (!this.question || this.stopped.signal.aborted || request.method !== this.request.method) return false;
    if (name !== this.call.name || record.args_digest !== this.call.record.args_digest) return false;
    const [state, input] = ["requestState", "inputResponses"].map((key) => request.message.at("params", key));
    if (!(state ?? input) || state?.text !== this.question.requestState) return false;
    this.question = undefined;
    this.request = this.stopWith(request);
    this.retried.notify();
    return true;
  }

  private async proceed(): Promise<Ending> {
    const mapped = await this.queue();
    this.attempt = await this.decide(mapped);
    let mustConfirm = this.attempt.isStale;
    for (;;) {
      this.watching = watchAuthority(this.request.agent, this.attempt, (error) => this.stop("revoked", error));
      if (mustConfirm) await this.confirm();
      const sent = await this.send(mapped);
      if (this.task) return this.followTask(this.task);
      if (!asksForInput(sent.answer)) return endingOf(sent, this.target.entry.record_result ?? false);
      await this.awaitInput();
      this.requireSame(mapped, await this.queue());
      mustConfirm = true;
    }
  }

  /** No step begins once the call has been stopped. */
  private enter(next: CallState): void {
    this.stopped.signal.throwIfAborted();
    if (!mayFollow(this.state, next)) throw new Error(`Internal error: a call went from ${this.state} to ${next}.`);
    this.state = next;
  }

  private async queue(): Promise<Mapped> {
    const { relay, settings } = this.context;
    const { signal } = this.stopped;
    this.enter("queued");
    await unlessAborted(relay.ready(this.request), signal);
    for (;;) {
      signal.throwIfAborted();
      const mapped = this.map();
      if (settings.observe) return mapped;
      if (!settings.locks.conflicts(mapped.paths)) {
        this.unlock = settings.locks.lock(mapped.paths);
        return mapped;
      }
      await settings.locks.released.next(signal);
    }
  }

  /** An attempt under way is always waited for, even by a stopped call, so that a charge never lacks its ending. */
  private async decide(mapped: Mapped): Promise<Attempt> {
    const { settings } = this.context;
    const { agent } = this.request;
    const mayAsk = this.target.entry.approval && !settings.observe;
    const claim: Claim = {
      ...claimOf(agent, mapped),
      ...this.call.record,
      ...(settings.observe && { observed: true }),
      ...(mayAsk && { input: this.call.input() }),
    };
    this.enter("deciding");
    try {
      const attempt = await recordAttempt(agent, claim);
      const { verdict } = attempt;
      if (verdict.outcome !== "allow") reportUnenforced(settings, new DeniedError(claim, verdict).message);
      return attempt;
    } catch (error) {
      if (!mayAsk || !(error instanceof DeniedError)) throw error;
      const sealed = await this.awaitApproval(claim, error);
      this.requireSame(mapped, await this.queue());
      this.enter("deciding");
      return recordAttempt(agent, sealed);
    }
  }

  private awaitApproval(claim: Claim, denial: DeniedError): Promise<Claim> {
    const { relay, settings } = this.context;
    const { backend, stream } = this.request.agent;
    this.enter("awaitingApproval");
    this.release();
    const waiting = {
      timeoutMs: settings.approvalMs,
      signal: this.stopped.signal,
      onWaiting: ({ request }: { request: string }) =>
        relay.progress(this.request, `Waiting for a person to approve request ${request}.`),
    };
    return approved(backend, stream, claim, waiting, denial);
  }

  private async confirm(): Promise<void> {
    this.enter("confirming");
    await unlessAborted(must(this.watching).confirm(), this.stopped.signal);
  }

  /** Resolves with the request, once it is answered. Nothing before `forward` may wait. */
  private async send(mapped: Mapped): Promise<OpenRequest> {
    const { request } = this;
    const respelt = this.context.settings.observe ? undefined : mapped.respelt;
    const { bytes } = request.message;
    // The locks bind only this gate's calls, and another program may have changed a link meanwhile.
    if (mapped.paths.length > 0 && !this.context.settings.observe) this.requireSame(mapped, this.map());
    this.enter("sent");
    request.onAnswer = (answer) => this.takeAnswer(answer);
    this.context.relay.forward(
      request,
      respelt ? withMember(bytes, ["params", "arguments"], respelt.toString()) : bytes,
    );
    await this.until(request.closed.signal);
    if (request.closed.signal.reason !== "answered") this.stopped.signal.throwIfAborted();
    return request;
  }

  /** The very next message may name the task or bring the input, so this cannot wait for the next step. */
  private takeAnswer(answer: RawJson): void {
    const { tasks } = this.context;
    const task = taskIn(answer.member("result"));
    if (task) {
      this.task = tasks.add(must(task.member("taskId")?.text), must(this.attempt));
      tasks.see(task);
    } else if (asksForInput(answer)) this.question = { requestState: answer.at("result", "requestState")?.text };
  }

  private async awaitInput(): Promise<void> {
    this.enter("awaitingInput");
    this.release();
    if (this.question) await this.retried.next(this.stopped.signal, limits.gateWaitingMs);
    if (this.question) this.stop("cancelled", new ClientFault("No input came."));
  }

  private async followTask(task: Task): Promise<Ending> {
    const ended = task.ended.signal;
    this.enter("runningAsTask");
    await this.until(ended, limits.gateWaitingMs);
    if (ended.aborted) return [ended.reason as CallResult, ""];
    this.stop("cancelled", new ClientFault("It was not seen to end."));
    throw this.stopped.signal.reason;
  }

  /** Every call ends here, once, whatever its state. */
  private cleanUp([result, text]: Ending): void {
    const { relay, settings } = this.context;
    const { request, task, attempt } = this;
    const mayStillRun = task ? !task.ended.signal.aborted : request.forwarded && request.answer === undefined;
    this.state = "ended";
    this.question = undefined;
    task?.ended.abort(result);
    if (task && mayStillRun && !settings.observe) relay.cancelTask(task.id, revisionOf(request.message) !== undefined);
    this.release(mayStillRun ? lockAfterCancelMs : 0);
    if (attempt === undefined) return;
    const { actor, via, results } = request.agent;
    settings.count(result);
    results.add({
      text,
      actor,
      via,
      attempt: attempt.verdict.seq,
      result,
      ...(settings.observe && { observed: true }),
    });
  }

  private release(unlockAfterMs = 0): void {
    const { unlock, watching } = this;
    this.unlock = undefined;
    this.watching = undefined;
    watching?.release();
    if (unlock && unlockAfterMs > 0) setTimeout(unlock, unlockAfterMs).unref();
    else unlock?.();
  }

  private map(): Mapped {
    return mapCall(this.target.entry, this.target.args);
  }

  private requireSame(checked: Mapped, now: Mapped): void {
    if (fingerprint(now) === fingerprint(checked)) return;
    throw badInput("A path of this call changed while it was being checked. Try again.");
  }

  /** Stops the call if this request closes with no answer. */
  private stopWith(request: OpenRequest): OpenRequest {
    const { signal } = request.closed;
    signal.addEventListener("abort", () => {
      if (signal.reason !== "abandoned") return;
      const [result, text] = endingOf(request, false);
      this.stop(result, new ClientFault(text));
    });
    return request;
  }

  /** Resolves when the signal fires, the call is stopped, or the time is over. */
  private async until(signal: AbortSignal, timeoutMs?: number): Promise<void> {
    const either = linkSignals(signal, this.stopped.signal);
    await new Notifier().next(either.signal, timeoutMs);
    either.release();
  }
}
