/** Takes each call of one connection from its request to its end: mapped, decided, passed on, and recorded. */
import { linkSignals, Notifier } from "../../../processors/concurrency.ts";
import { type Claim, DeniedError, type GuardContext } from "../../../processors/ledger/guard/claim.ts";
import { continueTrace } from "../../../processors/tracing.ts";
import { badInput, hasCode, messageOf, must } from "../../../schemas/errors.ts";
import type { CallResult } from "../../../schemas/ledger/optional-fields.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { count, limits } from "../../../schemas/limits.ts";
import type { Target } from "../mapping/map.ts";
import { type Mapped, mapCall } from "../mapping/map-entry.ts";
import { OwnFileError } from "../mapping/path-arguments.ts";
import { withMember } from "../mapping/raw-json.ts";
import { traceOf } from "../protocol/mcp.ts";
import type { Agent } from "./agent.ts";
import { type Call, callMethods, readCall } from "./call.ts";
import { resultEvent } from "./call-results.ts";
import { decide, resume } from "./decide.ts";
import { refusalToTell } from "./denials.ts";
import type { OpenRequest } from "./open-requests.ts";
import { PausedCalls } from "./paused-calls.ts";
import { claimOf } from "./principal.ts";
import type { GateSettings } from "./settings.ts";
import { Tasks, taskIn } from "./tasks.ts";

/** A server says nothing when it has stopped a cancelled call, so the call's paths stay locked this much longer. */
const lockAfterCancelMs = 1_000;

/** What calls need of their connection. */
export interface Relay {
  /** Sends the server the message as it was checked. The signal fires if its authority ends. */
  forward(request: OpenRequest, bytes: Buffer, authority?: AbortSignal): void;
  progress(request: OpenRequest, message: string): void;
  cancelTask(request: OpenRequest, taskId: string): void;
}

type Ending = [result: CallResult, text: string];

const fingerprint = ({ needs, paths }: Mapped): string => JSON.stringify([needs, paths]);

export class ToolCalls {
  readonly tasks = new Tasks();
  private readonly paused = new PausedCalls();
  private readonly settings: GateSettings;
  private readonly relay: Relay;

  constructor(settings: GateSettings, relay: Relay) {
    this.settings = settings;
    this.relay = relay;
  }

  /** Calls that have no open request, and have not ended. */
  get waiting(): number {
    return this.paused.size + this.tasks.running;
  }

  close(): void {
    this.paused.dropAll();
    this.tasks.endAll();
  }

  /** Resolves when the call has ended or waits for input, and rejects with what to tell the agent when it is refused. */
  async run(request: OpenRequest): Promise<void> {
    const { method, message, agent } = request;
    const { map } = this.settings;
    let [call, target]: [Call?, Target?] = [];
    let isAttempted = false;
    try {
      call = readCall(method, message);
      target = map.find(must(callMethods.get(method)), call.name, call.args);
      if (message.bytes.length > map.maxRequestBytes) {
        const sizes = `${count(message.bytes.length)} bytes, and this server takes ${count(map.maxRequestBytes)}`;
        throw badInput(`The request has ${sizes} ("max_request_bytes" in the gate's map). Send it in parts.`);
      }
      await this.pass(request, call, target, () => {
        isAttempted = true;
      });
    } catch (error) {
      if (!isAttempted && hasCode(error, "BAD_INPUT", "TOO_LARGE")) {
        if (call && this.settings.observe && !(error instanceof OwnFileError))
          return this.letThrough(request, call, error);
        this.refuse(agent, messageOf(error), call ?? { record: { tool: method } });
      } else if (!isAttempted) this.settings.count(hasCode(error, "DENIED") ? "denied" : "undecided");
      throw target ? await refusalToTell(error, target, agent) : error;
    }
  }

  /** Records a call that never became an attempt. */
  refuse({ actor, via, results }: Agent, text: string, call?: Pick<Call, "record">): void {
    this.settings.count("refused");
    results.add({ text, actor, via, result: "refused", ...call?.record });
  }

  /** A request about a task passes only on the connection that made the task, and while its call's authority holds. */
  async runOnTask(request: OpenRequest): Promise<void> {
    const { method, message, agent, closed } = request;
    const task = this.tasks.get(message.at("params", "taskId")?.text);
    if (task === undefined && !this.settings.observe) throw badInput("No call of this connection made that task.");
    if (task === undefined || method === "tasks/cancel") this.relay.forward(request, message.bytes);
    else {
      await resume(agent, task.claim, task.verdict, async ({ signal }) => {
        this.relay.forward(request, message.bytes, signal);
        await new Notifier().next(closed.signal);
      });
    }
    await new Notifier().next(closed.signal);
    const result = request.answer?.member("result");
    if (method === "tasks/result" && request.answer) task?.ended.abort(endingOf(request, false)[0]);
    else this.tasks.see(result);
  }

  private async letThrough(request: OpenRequest, call: Call, error: unknown): Promise<void> {
    const { backend, stream, actor, via } = request.agent;
    const text = messageOf(error);
    await backend.append(stream, [
      resultEvent({ text, actor, via, result: "refused", ...call.record, observed: true }),
    ]);
    this.wouldDeny(text);
    this.relay.forward(request, request.message.bytes);
  }

  private wouldDeny(why: string): void {
    this.settings.count("would_deny");
    this.settings.warn(`NOT ENFORCED (--observe): ${why}`);
  }

  private async pass(request: OpenRequest, call: Call, target: Target, onAttempt: () => void): Promise<void> {
    const { agent, message } = request;
    const { locks, observe } = this.settings;
    const closed = request.closed.signal;
    const mapNow = (): Mapped => mapCall(target.entry, target.args);
    let mapped = mapNow();
    while (locks.conflicts(mapped.paths)) {
      await locks.released.next(closed);
      if (closed.aborted) return;
      mapped = mapNow();
    }
    let held: (() => void) | null = locks.lock(mapped.paths);
    const unlock = (): void => {
      held?.();
      held = null;
    };
    const claim: Claim = { ...claimOf(agent, mapped), ...call.record, ...(observe && { observed: true }) };
    const earlier = this.paused.take(claim, message.member("params"));
    let isCutShort = false;
    const work = async (context: GuardContext): Promise<void> => {
      onAttempt();
      const { verdict, signal } = context;
      if (!earlier && verdict.outcome !== "allow") this.wouldDeny(new DeniedError(claim, verdict).message);
      try {
        while (held === null && !closed.aborted && locks.conflicts(mapped.paths)) await locks.released.next(closed);
        held ??= locks.lock(mapped.paths);
        if (mapped.paths.length > 0 && fingerprint(mapNow()) !== fingerprint(mapped)) {
          throw badInput("A path of this call changed while it was being checked. Try again.");
        }
      } catch (error) {
        this.record(agent, verdict, ["failed", messageOf(error)]);
        throw error;
      }
      const { respelt } = mapped;
      const checked = respelt ? withMember(message.bytes, ["params", "arguments"], respelt.toString()) : message.bytes;
      this.relay.forward(request, checked, signal);
      await new Notifier().next(closed);
      const ending = await this.follow(request, claim, context, target.entry.record_result ?? false);
      isCutShort = request.forwarded && (request.answer === undefined || signal.aborted);
      if (ending) this.record(agent, verdict, ending);
    };
    // A call that waits for a person holds up no other. Its paths are locked and resolved again before it goes on.
    const progress = (text: string): void => {
      unlock();
      this.relay.progress(request, text);
    };
    const approval = target.entry.approval ? { input: call.input(), timeoutMs: this.settings.approvalMs } : undefined;
    const decidable = { agent, claim, approval, closed, progress };
    const goOn = (verdict: Verdict): Promise<void> =>
      resume(agent, claim, verdict, work).catch((error: unknown) => {
        if (!hasCode(error, "BAD_INPUT")) this.record(agent, verdict, ["revoked", messageOf(error)]);
        onAttempt();
        throw error;
      });
    try {
      await continueTrace(traceOf(message), () => (earlier ? goOn(earlier) : decide(decidable, work)));
    } finally {
      if (isCutShort) setTimeout(unlock, lockAfterCancelMs).unref();
      else unlock();
    }
  }

  /** How a call whose request has closed ends. Null while it waits for its client to come back with input. */
  private async follow(
    request: OpenRequest,
    claim: Claim,
    context: GuardContext,
    withResult: boolean,
  ): Promise<Ending | null> {
    const { verdict, signal } = context;
    const { agent } = request;
    if (signal.aborted && !request.answer) return ["revoked", messageOf(signal.reason)];
    const result = request.answer?.member("result");
    if (result?.member("resultType")?.text === "input_required") {
      this.paused.add(claim, result, verdict, () => this.record(agent, verdict, ["cancelled", "No input came."]));
      return null;
    }
    const state = taskIn(result);
    const taskId = state?.member("taskId")?.text;
    if (taskId === undefined) return endingOf(request, withResult);
    const { ended } = this.tasks.add(taskId, claim, verdict);
    this.tasks.see(state);
    const over = linkSignals(signal, ended.signal);
    await new Notifier().next(over.signal, limits.gateWaitingMs);
    over.release();
    if (ended.signal.aborted) return [ended.signal.reason as CallResult, ""];
    const ending: Ending = signal.aborted
      ? ["revoked", messageOf(signal.reason)]
      : ["cancelled", "It was not seen to end."];
    ended.abort(ending[0]);
    this.relay.cancelTask(request, taskId);
    return ending;
  }

  private record({ actor, via, results }: Agent, { seq }: Verdict, [result, text]: Ending): void {
    this.settings.count(result);
    results.add({ text, actor, via, attempt: seq, result, ...(this.settings.observe && { observed: true }) });
  }
}

/** A server's own words, even of an error, may hold anything, and stay out of the log unless the map asks. */
function endingOf({ answer, failure }: OpenRequest, withResult: boolean): Ending {
  if (answer === undefined) return failure === undefined ? ["cancelled", ""] : ["failed", failure];
  const result = answer.member("result");
  const told = result ?? answer.member("error");
  const text =
    withResult && told
      ? told.bytes.toString("utf8", told.start, Math.min(told.end, told.start + 4 * limits.noteChars))
      : "";
  return [result === undefined || result.member("isError")?.source === "true" ? "failed" : "done", text];
}
