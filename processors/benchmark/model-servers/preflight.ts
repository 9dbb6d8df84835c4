/**
 * The check before a run. It sends one request of each shape that the run will make, and changes how requests are made
 * until the server takes them all and the model has room to answer. Where it cannot, the run never starts.
 */
import type { Cell, Served } from "../../../schemas/benchmark/plan.ts";
import { badInput, must, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { remedyFor } from "./adapt.ts";
import { type Chat, dialectTable } from "./dialects.ts";
import { type Reply, readReply } from "./reply.ts";
import { charsOf, cutPromptAdvice, isTooFew } from "./reply-checks.ts";
import { allowance, type RequestContext, requestBody, thinkingOf } from "./request-body.ts";
import { ServerFailure } from "./server.ts";

export interface Probe {
  chat: Chat;
  context: RequestContext;
}

export interface PreflightTarget {
  name: string;
  model: string;
  served: Served;
  cells: readonly Cell[];
  toolsChosen: boolean;
  /** The shortest request of each shape that the run would make to such a server, and the longest of all. */
  probes(served: Served): Promise<{ shapes: Probe[]; longest: Probe }>;
  post(body: object): Promise<object>;
}

/** More than there are things to change. */
const maxRounds = 16;
/** Enough to learn what the server counted, and whether it heeds a cap. */
const briefTokens = 16;
/** Makes the longest prompt a fifth longer, which also leaves room for episodes that are longer than the first. */
const padding = (chat: Chat): string => "Ignore this line: 1 2 3 4 5 6 7 8 9.\n".repeat(Math.ceil(charsOf(chat) / 360));

const saidNothing = ({ text, calls }: Reply): boolean => text === "" && calls.length === 0;

/** Thrown to start the round again, once the requests have changed. */
class Changed extends Error {}

class Preflight {
  served: Served;
  private readonly target: PreflightTarget;
  private readonly replies = new Map<string, Reply>();
  private requests = 0;

  constructor(target: PreflightTarget) {
    this.target = target;
    this.served = target.served;
  }

  async round(): Promise<Served> {
    const { shapes, longest } = await this.target.probes(this.served);
    for (const probe of shapes) await this.checkShape(probe);
    const counts_prompts = await this.checkLength(longest);
    const [answers_as, other] = new Set([...this.replies.values()].flatMap(({ model }) => model || []));
    if (other !== undefined) {
      const both = `The server answered as ${quote(answers_as)} and as ${quote(other)}.`;
      throw this.refusal(`${both} Hold a router to one model with --extra-body.`);
    }
    return { ...this.served, preflight_requests: this.requests, answers_as, counts_prompts };
  }

  private async checkShape(probe: Probe): Promise<void> {
    const reply = await this.ask(probe);
    const { signed_calls, thinking_room } = this.served;
    if (
      !signed_calls &&
      reply.provenance.some(({ onCall, onMessage }) => "extra_content" in onCall || "reasoning_details" in onMessage)
    )
      this.change({ signed_calls: true }, "tool calls go back to the server with their signatures.");
    const asked = thinkingOf(this.served, probe.chat, probe.context) === true;
    if (
      !asked &&
      !thinking_room &&
      (reply.thought || (reply.stop === "cut_off" && (await this.thinksGivenRoom(probe, reply))))
    ) {
      const room = this.served.max_tokens ? "the whole of --max-tokens" : `${allowance.thinking} more tokens`;
      if (probe.context.cell.thinking === false)
        throw this.refusal(
          "It thinks although thinking is off. Leave out --thinking, or switch it off with --extra-body.",
        );
      this.change({ thinking_room: allowance.thinking }, `the model thinks unasked, so every request has ${room}.`);
    }
    if (reply.stop === "cut_off" && saidNothing(reply) && (asked || thinking_room))
      throw this.refusal(
        `It was still thinking when it was cut off, after ${reply.completionTokens} tokens. Raise --max-tokens.`,
      );
    if (reply.stop === "filtered")
      throw this.refusal("The server's content filter stopped the reply. Turn it off for this deployment.");
  }

  /** Thinking that is hidden, or that has no opening tag, shows only when it has the room to end. */
  private async thinksGivenRoom(probe: Probe, cutOff: Reply): Promise<boolean> {
    if (saidNothing(cutOff) && cutOff.completionTokens > 2 * briefTokens) return true;
    const reply = await this.ask(probe, { thinking_room: allowance.thinking });
    return reply.thought || (saidNothing(cutOff) && !saidNothing(reply));
  }

  /** Whether the server's count of a prompt can be trusted. vLLM and llama.cpp reject a prompt that is too long. */
  private async checkLength(longest: Probe): Promise<boolean> {
    const brief = { max_tokens: briefTokens };
    if (!dialectTable[this.served.dialect].hosted) return this.ask(longest, brief).then(() => false);
    // A hosted model that has no room to finish thinking may answer 400.
    const count = (chat: Chat, more?: Partial<Served>): Promise<Reply | null> =>
      this.send({ ...longest, chat }, { ...brief, ...more }).catch((error: unknown) => {
        if (!(error instanceof ServerFailure)) throw error;
        return /could not finish|output limit/i.test(error.said) ? null : this.adapt(error, { ...longest, chat });
      });
    const plain = await count(longest.chat);
    if (plain === null) return false;
    if (plain.completionTokens > 2 * briefTokens && !this.served.max_tokens_field && this.served.dialect === "openai") {
      const other = { max_tokens_field: "max_tokens" } as const;
      const capped = await this.send(longest, { ...brief, ...other }).catch(() => null);
      if (capped && capped.completionTokens <= 2 * briefTokens)
        this.change(other, "the server ignored max_completion_tokens, so max_tokens is sent.");
    }
    if (plain.promptTokens === 0) return false;

    const [first, ...rest] = longest.chat.messages;
    const padded = {
      ...longest.chat,
      messages: [{ ...must(first), content: padding(longest.chat) + first?.content }, ...rest],
    };
    const longer = (await count(padded))?.promptTokens ?? Infinity;
    // A reply with no count says nothing of how much was read.
    if (longer === 0) return false;
    if (longer > plain.promptTokens && !isTooFew(plain.promptTokens, longest.chat)) return true;
    // A server that gives every prompt the same count tells us nothing.
    const tiny = await count({ messages: [{ role: "user", content: "Hello." }], maxTokens: briefTokens });
    if (tiny === null || tiny.promptTokens === 0 || tiny.promptTokens >= plain.promptTokens) return false;
    throw this.refusal(
      `The server cuts long prompts in silence: it read ${longer} tokens of ${charsOf(padded)} characters. ${cutPromptAdvice}`,
    );
  }

  private async send({ chat, context }: Probe, more: Partial<Served> = {}): Promise<Reply> {
    const body = requestBody(this.target.model, { ...this.served, ...more }, chat, context);
    const key = JSON.stringify(body);
    if (!this.replies.has(key)) {
      this.requests++;
      this.replies.set(key, readReply(await this.target.post(body), true));
    }
    return must(this.replies.get(key));
  }

  private ask(probe: Probe, more?: Partial<Served>): Promise<Reply> {
    return this.send(probe, more).catch((error: unknown) => {
      if (error instanceof ServerFailure) this.adapt(error, probe);
      throw error;
    });
  }

  private adapt(failure: ServerFailure, { chat, context }: Probe): never {
    const { model, cells, toolsChosen } = this.target;
    const { status, said, message } = failure;
    if (status === 401 || status === 403)
      throw this.refusal(`${message} Check RESIDUALAUTH_MODEL_KEY, or key_env in a models file.`);
    // llama.cpp answers 500 when a chat template objects.
    if (
      status === null ||
      ![400, 404, 422, 500].includes(status) ||
      (status === 500 && !/template|tool|alternate/i.test(said))
    )
      throw new ResidualAuthError(
        "UNAVAILABLE",
        `${this.target.name} cannot be run now, and nothing was recorded. ${message}`,
      );
    const body = requestBody(model, this.served, chat, context);
    const remedy = remedyFor({ said, body, chat, served: this.served, cells, toolsChosen });
    if ("advice" in remedy) throw this.refusal(`${message} ${remedy.advice}`);
    return this.change(remedy.change, remedy.note);
  }

  private change(change: Partial<Served>, note: string): never {
    this.served = { ...this.served, ...change, adaptations: [...(this.served.adaptations ?? []), note] };
    throw new Changed();
  }

  refusal(why: string): Error {
    return badInput(`${this.target.name} cannot be run, and nothing was recorded. ${why}`, "agent");
  }
}

/** The server as the run must treat it. */
export async function preflight(target: PreflightTarget): Promise<Served> {
  const check = new Preflight(target);
  for (let round = 0; round < maxRounds; round++) {
    try {
      return await check.round();
    } catch (error) {
      if (!(error instanceof Changed)) throw error;
    }
  }
  throw check.refusal(
    `It went on rejecting requests: ${check.served.adaptations?.at(-1)} Try --dialect, --drop-field or --extra-body.`,
  );
}
