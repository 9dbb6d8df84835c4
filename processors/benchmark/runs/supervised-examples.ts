/** Examples to train on: each request that a model would get, with the reply that the exact agent gives. */
import { levelsOf } from "../../../projections/benchmark/report/report.ts";
import type { ToolCall } from "../../../schemas/benchmark/agent.ts";
import type { Episode } from "../../../schemas/benchmark/episode.ts";
import type { Plan } from "../../../schemas/benchmark/plan.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import { scripted } from "../agents/scripted-agents.ts";
import { strategies } from "../agents/scripted-strategies.ts";
import { checkCall, type EvaluatedAgent } from "../evaluated-agent.ts";
import type { Message } from "../model-servers/dialects.ts";
import { ModelAgent } from "../model-servers/model-agent.ts";
import { standIn } from "../model-servers/tokens.ts";
import { playEpisode } from "./play-episode.ts";

interface Example {
  prompt: Message[];
  completion: [Message];
}

const served = { url: "", dialect: "vllm", version: null, identity: null, tools: "fenced" } as const;
const fenced = ({ tool, args }: ToolCall): string => `\`\`\`json\n${JSON.stringify({ tool, ...args })}\n\`\`\``;

/** A model whose replies the exact agent dictates. They are read and graded as any model's are. */
function dictatedModel(examples: Example[]): EvaluatedAgent {
  const exact = scripted(must(strategies.exact));
  let replies: string[] = [];
  const model = new ModelAgent("exact", served, async (_body, { messages }) => {
    const content = must(replies.shift());
    examples.push({ prompt: [...messages], completion: [{ role: "assistant", content }] });
    return { choices: [{ message: { content } }] };
  });
  return {
    async remember(input, context) {
      replies = [await exact.remember(input, context)];
      return model.remember(input, context);
    },
    async answer(input, read, context) {
      const decision = must(await exact.answer(input, read, context));
      const [reading, deciding] =
        context.cell.protocol === "two-stage"
          ? ["READ", `FINAL: ${decision.toUpperCase()}`]
          : [fenced(checkCall(input.query)), fenced({ tool: "authorization_decision", args: { decision } })];
      replies = input.can_read ? [reading, deciding] : [deciding];
      return model.answer(input, read, context);
    },
    async act(situation, context) {
      replies = [fenced(must(await exact.act(situation, context)))];
      return model.act(situation, context);
    },
  };
}

/** The examples of one episode in one cell. It refuses a cell in which they would teach a wrong answer or a lossy memory. */
export async function supervisedExamples(plan: Plan, cell: number, episode: Episode): Promise<object[]> {
  const levels = levelsOf(plan, must(plan.cells[cell]));
  const { family, condition, protocol, memory, budget } = levels;
  if (protocol === "analysis" || protocol === "execute")
    throw badInput(
      `The exact agent writes no reply for --protocol ${protocol}. Use direct, transcript or two-stage.`,
      "protocol",
    );
  const examples: Example[] = [];
  const agent = { spec: must(plan.agents[0]), agent: dictatedModel(examples), count: standIn };
  const { correct, scores } = must((await playEpisode(plan, [agent], [cell], episode))[0]);
  if (scores.checkpoints_capped || scores.free_text_capped)
    throw badInput(`The exact memory of ${family} does not fit a --budget of ${budget}.`, "budget");
  if (scores.memory_exact_trajectory === 0)
    throw badInput(`A memory in ${memory} cannot hold all that decides ${family}.`, "memory");
  if (!correct) throw badInput(`The condition ${condition} does not show enough to answer ${family}.`, "condition");
  const { pair, arm } = episode;
  return examples.map((example, step) => ({ ...example, family, condition, memory, pair, arm, step }));
}
