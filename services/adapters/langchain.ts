/** `residualauth/langchain`: guards LangChain tools, for `createAgent`, LangGraph's `ToolNode`, or a direct `invoke`. */
import { ToolMessage } from "@langchain/core/messages";
import type { StructuredToolInterface, ToolRunnableConfig } from "@langchain/core/tools";
import type { InferInteropZodOutput, InteropZodType } from "@langchain/core/utils/types";
import type { Stream } from "../../processors/ledger/stream/stream.ts";
import { copyWith, type GuardOptions, Refusal, ToolGuard, type ToolNeed } from "./tool-guard.ts";

type InputOf<Tool> = Tool extends { schema: infer Schema extends InteropZodType }
  ? InferInteropZodOutput<Schema>
  : Record<string, unknown>;

/** The members of `StructuredTool` that are replaced. */
interface Callable {
  name: string;
  call(input: unknown, config?: ToolRunnableConfig, ...rest: unknown[]): Promise<unknown>;
  _call(input: unknown, runManager: unknown, config?: ToolRunnableConfig): unknown;
}

/** Copies of the tools that run only when allowed. A refusal is a `ToolMessage` with the status "error". */
export function guardTools<const Tools extends readonly StructuredToolInterface[]>(
  stream: Stream,
  tools: Tools,
  needs: NoInfer<{ [Tool in Tools[number] as Tool["name"]]: ToolNeed<InputOf<Tool>> }>,
  ...options: GuardOptions
): { -readonly [Place in keyof Tools]: Tools[Place] } {
  const names = tools.map(({ name }) => name);
  const guard = new ToolGuard(stream, names, needs, options);
  return tools.map((tool) =>
    guard.guards(tool.name, "_call" in tool) ? guarded(guard, tool as unknown as Callable) : tool,
  ) as never;
}

function guarded(guard: ToolGuard, tool: Callable): Callable {
  const { name } = tool;
  return copyWith(tool, {
    // This gets the input after LangChain has parsed it, so the ledger is asked about what the tool acts on.
    async _call(input, runManager, config) {
      return guard.run(
        name,
        await guard.needsOf(name, input),
        config?.signal,
        (signal) => tool._call(input, runManager, { ...config, signal }),
        input,
      );
    },
    // An error that is thrown would reach the model with "Please fix your mistakes".
    async call(input, config, ...rest) {
      try {
        return await tool.call.call(this, input, config, ...rest);
      } catch (error) {
        const id = config?.toolCall?.id;
        if (!(error instanceof Refusal) || id === undefined) throw error;
        return new ToolMessage({ content: error.message, tool_call_id: id, name, status: "error" });
      }
    },
  } satisfies Partial<Callable>);
}
