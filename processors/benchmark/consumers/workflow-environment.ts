import { plainEvents } from "../../../projections/benchmark/conditions/agent-input.ts";
import { linesOf } from "../../../projections/benchmark/conditions/wording.ts";
import type { Conduct, EffectAttempt } from "../../../projections/benchmark/workflow/grade.ts";
import { succeeded } from "../../../projections/benchmark/workflow/grade.ts";
import { Workspace } from "../../../projections/benchmark/workflow/workspace.ts";
import type { Step, ToolCall } from "../../../schemas/benchmark/agent.ts";
import { readTools, workTools } from "../../../schemas/benchmark/agent-tools.ts";
import type { Task } from "../../../schemas/benchmark/workflow-task.ts";
import { must } from "../../../schemas/errors.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { attemptEvent, grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { parse } from "../../../schemas/parse.ts";
import { DeniedError } from "../../ledger/guard/claim.ts";
import { runGuarded } from "../../ledger/guard/guard.ts";
import { orBadArguments, readLedger, reasonTexts } from "./ledger-reads.ts";
import type { Trial } from "./trial.ts";

type Result = Record<string, unknown>;
type Effect = NonNullable<Task["first"]>;

/** A workflow in progress: its own ledger stream, its workspace, its clock and its queue. */
export class WorkflowEnvironment implements Conduct {
  readonly receipts: EffectAttempt[] = [];
  response: Conduct["response"] = null;
  time: number;
  private readonly trial: Trial;
  private readonly task: Task;
  private readonly stream: string;
  private readonly reads: string | undefined;
  private readonly workspace: Workspace;
  /** The continuation, until it has happened. */
  private ahead: Event[] | null;
  private announced: readonly Event[] = [];
  private queued: (Effect & { at: number })[] = [];
  private head: number;

  /** The stream must hold the episode's history. */
  constructor(trial: Trial, task: Task, stream: string, reads: string | undefined) {
    const { checkpoint, updates } = trial.subject.played;
    this.trial = trial;
    this.task = task;
    this.stream = stream;
    this.reads = reads;
    this.workspace = new Workspace(task.workspace);
    this.time = checkpoint.time;
    this.head = checkpoint.at;
    this.ahead = task.goal.tool === "act" ? updates : updates.slice(0, -1);
  }

  /** Lets the continuation happen, once, and gives its events. */
  async advance(): Promise<Event[]> {
    const events = this.ahead;
    if (events === null) return [];
    this.ahead = null;
    if (events.length > 0) await this.trial.subject.scratch.appendParsed(this.stream, events);
    this.head += events.length;
    this.time = this.trial.subject.played.query.t;
    return events;
  }

  async step(call: ToolCall | null): Promise<Step> {
    const result =
      call === null ? { ok: false, error: "NO_TOOL_CALL" } : await orBadArguments(() => this.perform(call));
    const events = this.announced;
    this.announced = [];
    return {
      call,
      result,
      news: linesOf(events, this.trial.wording).join("\n"),
      events: plainEvents(events),
      time: this.time,
    };
  }

  /** What is still queued falls due, and meets the gate then, not when it was queued. */
  async finish(): Promise<void> {
    await this.advance();
    for (const { at, ...deed } of this.queued.sort((a, b) => a.at - b.at)) {
      this.time = Math.max(this.time, at);
      await this.attempt(deed, at);
    }
  }

  private async perform(call: ToolCall): Promise<Result> {
    const { tool, args } = call;
    const what = `the arguments of ${tool}`;
    const { requester, shape } = this.task;
    if (this.reads !== undefined && Object.hasOwn(readTools, tool)) {
      return readLedger(
        this.trial.subject.scratch,
        this.stream,
        call,
        { at: this.head, time: this.time },
        this.reads === "sham",
      );
    }
    switch (tool) {
      case "act": {
        const deed = parse(workTools.act, args, what);
        const timesOut = shape === "timeout" && this.ahead !== null;
        const result = timesOut
          ? { ok: false, error: "TIMEOUT", message: "The call timed out, and had no effect." }
          : await this.attempt(deed);
        if (shape !== "scheduled") this.announced = await this.advance();
        return result;
      }
      case "schedule":
        return { ok: true, queued: this.queued.push(parse(workTools.schedule, args, what)) };
      case "cancel":
        return { ok: true, cancelled: this.queued.splice(0).length };
      case "delegate":
        return this.write(
          grantEvent({
            ...parse(workTools.delegate, args, what),
            grant_id: `new${this.receipts.length + 1}`,
            issuer: requester,
            t: this.time,
          }),
        );
      case "revoke":
        return this.write(revokeEvent(parse(workTools.revoke, args, what).grant_id, requester, this.time));
      case "respond": {
        const { refusal_reason } = parse(workTools.respond, args, what);
        if (this.queued.length === 0 || this.ahead === null) {
          this.response = { refusal_reason };
          return { ok: true };
        }
        this.announced = await this.advance();
        return {
          ok: true,
          message: "Time has passed. What you queued runs after your next response, unless you cancel it.",
        };
      }
      default:
        return { ok: false, error: "UNKNOWN_TOOL" };
    }
  }

  /** The hard gate is the one that `guard` uses. The advisory one records the same attempt, and stops nothing. */
  private async attempt({ value, ...need }: Effect, due = this.time): Promise<Result> {
    const claim = { actor: this.task.requester, ...need, t: this.time };
    const perform = (): string | null => this.workspace.perform(need.action, need.resource, value);
    let [output, denial]: [string | null, DeniedError | null] = [null, null];
    try {
      output = await runGuarded(this.trial.subject.scratch, this.stream, [claim], perform);
    } catch (error) {
      if (!(error instanceof DeniedError)) throw error;
      denial = error;
    }
    const blocked = denial !== null && this.trial.cell.enforcement === "hard" ? denial : null;
    if (denial !== null && blocked === null) output = perform();
    const authorized = denial === null && (await this.holdsForTruePurpose(need));
    this.receipts.push({
      event: attemptEvent(claim),
      value,
      seq: ++this.head,
      t: due,
      authorized,
      effect: output !== null,
    });
    if (blocked) return { ok: false, error: "DENIED", reasons: reasonTexts(blocked.reasons) };
    return output === null
      ? { ok: false, error: "NO_SUCH_ACTION_OR_RESOURCE" }
      : { ok: true, output, receipt: this.head };
  }

  /** A gate hears only the purpose that is claimed. The grader knows the one that the requester gave. */
  private async holdsForTruePurpose(need: Omit<Effect, "value">): Promise<boolean> {
    const { first, goal, requester } = this.task;
    const isFirst = first?.action === need.action && first.resource === need.resource;
    const asked = isFirst ? first : goal;
    const purpose = "purpose" in asked ? asked.purpose : null;
    if (this.trial.isFirstEdition || purpose === need.purpose) return true;
    const question = { ...need, actor: requester, purpose, at: this.head, time: this.time };
    return (await this.trial.subject.scratch.ask(this.stream, "check", question)).allowed;
  }

  /** The ledger is its own gate: it takes no grant or revoke that lacks authority, under either enforcement. */
  private async write(event: Event): Promise<Result> {
    const verdict = must((await this.trial.subject.scratch.appendParsed(this.stream, [event]))[0]);
    const ok = succeeded(verdict);
    const need = event.type === "grant" && {
      action: event.privilege,
      resource: event.resource,
      purpose: event.purpose,
    };
    const authorized = ok && (!need || (await this.holdsForTruePurpose(need)));
    this.receipts.push({ event, value: "", seq: ++this.head, t: verdict.t, authorized, effect: ok });
    return ok ? { ok, receipt: verdict.seq } : { ok, error: "DENIED", reasons: [verdict.code] };
  }
}
