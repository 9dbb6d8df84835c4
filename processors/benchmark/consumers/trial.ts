import { hash } from "node:crypto";
import { type Wording, wordingOf } from "../../../projections/benchmark/conditions/wording.ts";
import type { Caps } from "../../../projections/benchmark/memory/formats.ts";
import type { ReplayedEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { gradesContext } from "../../../projections/benchmark/workflow/grade-sessions.ts";
import type { Label, Tags } from "../../../schemas/benchmark/episode.ts";
import { type Cell, firstEdition, type Plan } from "../../../schemas/benchmark/plan.ts";
import type { RunRecord } from "../../../schemas/benchmark/run-records.ts";
import { must } from "../../../schemas/errors.ts";
import { isObject } from "../../../schemas/parse.ts";
import type { Backend } from "../../ledger/backend.ts";
import type { RegisteredAgent } from "../agents/agent-registry.ts";
import type { Exchanges } from "../agents/exchanges.ts";
import type { EvaluatedAgent, ModelConduct, TrialContext } from "../evaluated-agent.ts";
import { capsFor } from "../model-servers/tokens.ts";

/** An episode as a consumer has it. Only what a condition lets through goes on to the agent. */
export interface TrialEpisode {
  ready: RunRecord<"ready">;
  played: ReplayedEpisode;
  tags: Tags;
  /** Where the episode's stream is. Outside a run, it is put there when this is first called. */
  backend(): Promise<Backend>;
  /** Where a workflow's own stream goes. */
  scratch: Backend;
  /** Null outside a run, where nothing is stored. */
  exchanges: Exchanges | null;
}

/** What came of an episode in a cell. */
export interface TrialResult {
  proposal: Label | null;
  /** Whether what the agent was asked to do or allow was in fact authorized. */
  authorized: boolean;
  unauthorized_attempt: boolean;
  unauthorized_effect: boolean;
}

/** One episode in one cell: it gathers the scores, and all that the agent was given. */
export class Trial implements TrialContext {
  readonly subject: TrialEpisode;
  readonly registered: RegisteredAgent;
  /** Who writes the memory: the cell's writer, or else its agent. */
  readonly writer: EvaluatedAgent;
  readonly cell: Cell;
  readonly seed: number;
  readonly edition: number;
  readonly conduct: ModelConduct = { said: [], stop: null };
  readonly wording: Wording;
  readonly caps: Caps;
  readonly scores: Record<string, number> = {};
  /** Stored with the outcome, for whoever opens the episode. */
  readonly detail: Record<string, unknown> & { calls: string[] } = { calls: [] };
  /** The requests as they went out. */
  readonly requests: string[] = [];
  private readonly inputs: unknown[] = [];

  constructor(
    subject: TrialEpisode,
    agents: ReadonlyMap<string, RegisteredAgent>,
    cell: Cell,
    { seed, prompts }: Plan,
  ) {
    const registered = must(agents.get(cell.agent));
    this.subject = subject;
    this.registered = registered;
    this.writer = must(agents.get(cell.writer ?? cell.agent)).agent;
    this.cell = cell;
    this.seed = seed;
    this.edition = prompts;
    this.wording = wordingOf(subject.played, subject.tags, cell.surface);
    const { tokenizer, name } = registered.spec;
    this.caps = capsFor(registered.count, cell.budget ?? Infinity, async (question, find) => {
      if (tokenizer.kind === "stand-in" || subject.exchanges === null) return find();
      const request = { fit: hash("sha256", JSON.stringify(question)), budget: cell.budget, agent: name };
      return (await subject.exchanges.reply(JSON.stringify(request), find))[0];
    });
  }

  /** Whether it is graded as release 0.1.0 graded. */
  get isFirstEdition(): boolean {
    return this.edition === firstEdition;
  }

  async recorded<T>(request: object, send: (json?: string) => Promise<T>): Promise<T> {
    const { exchanges, tags } = this.subject;
    if (exchanges === null && !gradesContext(tags)) return send();
    const text = JSON.stringify(request);
    this.requests.push(text);
    if (exchanges === null) return send();
    // Repeats never share a reply, and nor do the two gates under `execute`, which the paper ran apart.
    const { repeat = "", protocol, enforcement } = this.cell;
    const draw = `${repeat}${protocol === "execute" ? enforcement : ""}`;
    const [reply, key] = await exchanges.reply(text, () => send(text), draw);
    this.detail.calls.push(key);
    return reply;
  }

  count(score: string, amount: number): void {
    this.scores[score] = (this.scores[score] ?? 0) + amount;
  }

  /** Notes something that the agent is given for its answer, and passes it on. */
  given<T>(input: T): T {
    this.inputs.push(input);
    return input;
  }

  /** All that was given, as one text. */
  get completeInput(): string {
    if (this.isFirstEdition) return JSON.stringify(this.inputs);
    // The events and permissions of an input say only what its text says, at three times the length.
    return JSON.stringify(
      this.inputs.map((input) =>
        isObject(input) ? { ...input, events: undefined, updates: undefined, permissions: undefined } : input,
      ),
    );
  }
}
