/** The calls of one connection: it starts each, finds the one that a request goes on with, and records refusals. */
import { Notifier, unlessAborted } from "../../../processors/concurrency.ts";
import { continueTrace } from "../../../processors/tracing.ts";
import { badInput, hasCode, isInputError, must } from "../../../schemas/errors.ts";
import { count } from "../../../schemas/limits.ts";
import type { Target } from "../mapping/map.ts";
import { OwnFileError } from "../mapping/path-arguments.ts";
import { traceOf } from "../protocol/mcp.ts";
import type { Agent } from "./agent.ts";
import { watchAuthority } from "./authority.ts";
import { callMethods, type McpCall, readCall } from "./call.ts";
import { resultEvent } from "./call-results.ts";
import { refusalToTell } from "./denials.ts";
import { endingOf } from "./ending.ts";
import { ClientFault } from "./faults.ts";
import { GatedCall } from "./gated-call.ts";
import type { OpenRequest } from "./open-requests.ts";
import type { Relay } from "./relay.ts";
import { type GateSettings, reportUnenforced } from "./settings.ts";
import { Tasks } from "./tasks.ts";

export class ToolCalls {
  readonly tasks = new Tasks();
  private readonly underWay = new Set<GatedCall>();
  private readonly settings: GateSettings;
  private readonly relay: Relay;

  constructor(settings: GateSettings, relay: Relay) {
    this.settings = settings;
    this.relay = relay;
  }

  /** Calls that have no open request, and have not ended. */
  get waiting(): number {
    let waiting = 0;
    for (const { request } of this.underWay) waiting += Number(request.closed.signal.aborted);
    return waiting;
  }

  close(cause: string): void {
    for (const call of this.underWay) call.stop("cancelled", new ClientFault(cause));
  }

  /** Resolves when the call that this request starts has ended, and at once for a retry that brings input. */
  async run(request: OpenRequest): Promise<void> {
    const { settings, relay, tasks } = this;
    let [call, target, gated]: [McpCall?, Target?, GatedCall?] = [];
    try {
      call = readCall(request);
      target = this.targetOf(request, call);
      for (const earlier of this.underWay) if (earlier.takeRetry(request, call)) return;
      gated = new GatedCall({ settings, relay, tasks }, request, call, target);
      await this.follow(gated);
    } catch (error) {
      if (!gated?.attempt) {
        if (call && settings.observe && isInputError(error) && !(error instanceof OwnFileError)) {
          return this.letThrough(request, call, error.message);
        }
        this.countUnattempted(request, error, call);
      }
      await this.tell(gated?.request ?? request, error, target);
    }
  }

  /** Records a call that never became an attempt. */
  refuse({ actor, via, results }: Agent, text: string, call?: Pick<McpCall, "record">): void {
    this.settings.count("refused");
    results.add({ text, actor, via, result: "refused", ...call?.record });
  }

  /** A request about a task passes only on the connection that made the task, and while its call's authority holds. */
  async runOnTask(request: OpenRequest): Promise<void> {
    const { method, message, agent, closed } = request;
    const task = this.tasks.get(message.at("params", "taskId")?.text);
    if (task === undefined && !this.settings.observe) throw badInput("No call of this connection made that task.");
    const watching =
      task && method !== "tasks/cancel"
        ? watchAuthority(agent, task.attempt, (error) => this.relay.refuse(request, error))
        : undefined;
    try {
      await unlessAborted(this.relay.ready(request), closed.signal);
      await watching?.confirm();
      this.relay.forward(request, message.bytes);
      await new Notifier().next(closed.signal);
    } finally {
      watching?.release();
    }
    if (method === "tasks/result" && request.answer) task?.ended.abort(endingOf(request, false)[0]);
    else this.tasks.see(request.answer?.member("result"));
  }

  private targetOf({ method, message }: OpenRequest, call: McpCall): Target {
    const { map } = this.settings;
    const target = map.find(must(callMethods.get(method)), call.name, call.args);
    if (message.bytes.length <= map.maxRequestBytes) return target;
    const sizes = `${count(message.bytes.length)} bytes, and this server takes ${count(map.maxRequestBytes)}`;
    throw badInput(`The request has ${sizes} ("max_request_bytes" in the gate's map). Send it in parts.`);
  }

  private async follow(call: GatedCall): Promise<void> {
    this.underWay.add(call);
    try {
      await continueTrace(traceOf(call.request.message), () => call.run());
    } finally {
      this.underWay.delete(call);
    }
  }

  /** A denied attempt is on record already. */
  private countUnattempted({ agent, method, failure, closed }: OpenRequest, error: unknown, call?: McpCall): void {
    const refusal = isInputError(error) ? error.message : failure;
    if (refusal !== undefined) this.refuse(agent, refusal, call ?? { record: { tool: method } });
    else if (hasCode(error, "DENIED")) this.settings.count("denied");
    else this.settings.count(closed.signal.aborted ? "cancelled" : "undecided");
  }

  private async tell(request: OpenRequest, error: unknown, target: Target | undefined): Promise<void> {
    const mayTellOfDisk = target !== undefined && !request.forwarded && !request.closed.signal.aborted;
    const told = mayTellOfDisk ? await refusalToTell(error, target, request.agent).catch((other) => other) : error;
    this.relay.refuse(request, told);
  }

  /** Under `--observe`, a call that cannot be mapped has no attempt, and passes once that is on record. */
  private async letThrough(request: OpenRequest, call: McpCall, text: string): Promise<void> {
    const { backend, stream, actor, via } = request.agent;
    await backend.append(stream, [
      resultEvent({ text, actor, via, result: "refused", ...call.record, observed: true }),
    ]);
    reportUnenforced(this.settings, text);
    await unlessAborted(this.relay.ready(request), request.closed.signal);
    this.relay.forward(request, request.message.bytes);
  }
}
