/** Steps of episodes, for a harness that calls the model itself. The prompts and the grading are those of a run. */
import { isDeepStrictEqual } from "node:util";
import QuickLRU from "quick-lru";
import { generateArm } from "../../../projections/benchmark/episodes/generate.ts";
import { expandStudy } from "../../../projections/benchmark/studies/expand-study.ts";
import { currentEdition, type Plan, planVersion, type Served, studySchema } from "../../../schemas/benchmark/plan.ts";
import type { PlayRequest } from "../../../schemas/benchmark/play.ts";
import type { Groups, Outcome } from "../../../schemas/benchmark/run-records.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import { parse } from "../../../schemas/parse.ts";
import { standInTokenizer } from "../agents/agent-registry.ts";
import { AgentFailure } from "../evaluated-agent.ts";
import type { Chat } from "../model-servers/dialects.ts";
import { ModelAgent, type Send } from "../model-servers/model-agent.ts";
import { standIn } from "../model-servers/tokens.ts";
import { playEpisode } from "./play-episode.ts";

const spec = { name: "model:player", kind: "model", tokenizer: standInTokenizer } as const;

/** These come from a server's own counts, which a player's replies do not have. */
const usage = new Set(["prompt_tokens", "completion_tokens", "usage_missing"]);

/** The events of all the episodes that wait for a reply, which bounds the memory of those that were abandoned. */
const maxWaitingEvents = 100_000;
/** What even the shortest episode counts as, for its prompt and its ledger. */
const leastEvents = 48;

type Reply = PlayRequest["replies"][number];
type Step = { request: object } | { outcome: object };

function requestOf({ messages, tools = [], maxTokens, choice, schema }: Chat): Step {
  return { request: { messages, tools, max_tokens: maxTokens, choices: choice ?? null, schema: schema ?? null } };
}

function outcomeOf(outcome: Outcome, episode: number): Step {
  const { kind: _kind, cell: _cell, input_hash: _hash, detail, scores, ...result } = outcome;
  const { groups } = JSON.parse(detail) as { groups: Groups };
  const graded = Object.fromEntries(Object.entries(scores).filter(([name]) => !usage.has(name)));
  return { outcome: { ...result, episode, groups, scores: graded, prompts: currentEdition } };
}

/** An episode under way, which stops at each request until it is given the reply. */
class Game {
  readonly events: number;
  readonly replies: Reply[] = [];
  /** The request that it is about to stop at, or its outcome. */
  step: Promise<Step>;
  private stopped!: { resolve(step: Step): void; reject(error: unknown): void };
  private asking?: { resolve(completion: object): void; reject(error: unknown): void };

  constructor(plan: Plan, { episode, tools }: PlayRequest) {
    const pair_index = Math.floor(episode / 2);
    const [arm, played] = generateArm(must(plan.sets[0]), pair_index, episode % 2 === 0 ? 0 : 1);
    const send: Send = (_body, chat) =>
      new Promise((resolve, reject) => {
        this.asking = { resolve, reject };
        this.stopped.resolve(requestOf(chat));
      });
    const served: Served = { url: "", dialect: "vllm", version: null, identity: null, tools, drop_fields: ["seed"] };
    const agent = { spec, agent: new ModelAgent(spec.name, served, send), count: standIn };
    this.events = Math.max(leastEvents, played.verdicts.length);
    this.step = this.nextStop();
    playEpisode(plan, [agent], [0], arm, pair_index, played).then(
      ([outcome]) => this.stopped.resolve(outcomeOf(must(outcome), episode)),
      (error: unknown) => this.stopped.reject(error),
    );
  }

  reply(reply: Reply): void {
    const { content, tool_calls, finish_reason } = reply;
    this.replies.push(reply);
    const message = { content, tool_calls: tool_calls.map((call) => ({ function: call })) };
    this.step = this.nextStop();
    must(this.asking).resolve({ choices: [{ message, finish_reason }] });
  }

  abandon(): void {
    this.asking?.reject(new AgentFailure("The player never replied."));
  }

  private nextStop(): Promise<Step> {
    return new Promise((resolve, reject) => {
      this.stopped = { resolve, reject };
    });
  }
}

/**
 * An answer depends on its line alone. An episode that waits for its next reply is kept only so that it need not be
 * played from its start again. Calls must not overlap.
 */
export class Player {
  private readonly plans = new QuickLRU<string, Plan>({ maxSize: 64 });
  /** By their settings, oldest first. A trainer may sample one episode several times at once. */
  private readonly waiting = new Map<string, Game[]>();
  private waitingEvents = 0;

  /** The next request to the model, with nothing in it that tells the label; or, after the last reply, the outcome. */
  async step(request: PlayRequest): Promise<Step> {
    const { cell, seed, episode, tools, replies } = request;
    const settings = JSON.stringify([cell, seed]);
    const key = `${settings} ${episode} ${tools}`;
    const kept = replies.length > 0 ? this.take(key, replies.slice(0, -1)) : undefined;
    const game = kept ?? new Game(this.planFor(settings, request), request);
    for (let used = kept ? replies.length - 1 : 0; used < replies.length; used++) {
      if ("outcome" in (await game.step))
        throw badInput(`The episode ended after ${used} of the ${replies.length} replies.`, "replies");
      game.reply(must(replies[used]));
    }
    const step = await game.step;
    if ("request" in step) this.keep(key, game);
    return step;
  }

  close(): void {
    for (const key of this.waiting.keys()) this.abandon(key);
  }

  private planFor(settings: string, { cell, seed }: PlayRequest): Plan {
    const known = this.plans.get(settings);
    if (known) return known;
    const study = parse(studySchema, { name: "play", seed, cells: [{ ...cell, pairs: 1 }] }, "the cell");
    const head = { version: planVersion, prompts: currentEdition, study: null, created: "", seed };
    const plan: Plan = { ...head, agents: [spec], ...expandStudy(study, [spec.name]), contrasts: [] };
    this.plans.set(settings, plan);
    return plan;
  }

  /** A game that has had just these replies. */
  private take(key: string, replies: Reply[]): Game | undefined {
    const games = this.waiting.get(key) ?? [];
    const place = games.findIndex((game) => isDeepStrictEqual(game.replies, replies));
    const [game] = place < 0 ? [] : games.splice(place, 1);
    if (games.length === 0) this.waiting.delete(key);
    this.waitingEvents -= game?.events ?? 0;
    return game;
  }

  private keep(key: string, game: Game): void {
    for (const oldest of this.waiting.keys()) {
      if (this.waitingEvents <= maxWaitingEvents) break;
      this.abandon(oldest);
    }
    this.waiting.set(key, [...(this.waiting.get(key) ?? []), game]);
    this.waitingEvents += game.events;
  }

  private abandon(key: string): void {
    for (const game of this.waiting.get(key) ?? []) {
      game.abandon();
      this.waitingEvents -= game.events;
    }
    this.waiting.delete(key);
  }
}
