/** `residualauth/ai`: guards the tools of the Vercel AI SDK. */
import type { InferToolInput, ToolExecutionOptions, ToolSet } from "ai";
import type { Stream } from "../../processors/ledger/stream/stream.ts";
import { type GuardOptions, isAsyncIterable, ToolGuard, type ToolNeed } from "./tool-guard.ts";

type Tool = ToolSet[string];

/** Copies of the tools that run only when allowed. A refusal reaches the model as the tool's error. */
export function guardTools<Tools extends ToolSet>(
  stream: Stream,
  tools: Tools,
  needs: NoInfer<{ [Name in keyof Tools]: ToolNeed<InferToolInput<Tools[Name]>> }>,
  ...options: GuardOptions
): Tools {
  const guard = new ToolGuard(stream, Object.keys(tools), needs, options);
  const entries = Object.entries(tools).map(([name, tool]) => [
    name,
    guard.guards(name, tool.execute !== undefined) ? guarded(guard, name, tool) : tool,
  ]);
  return Object.fromEntries(entries);
}

function guarded(guard: ToolGuard, name: string, tool: Tool): Tool {
  const run = async (input: never, call: ToolExecutionOptions): Promise<unknown> =>
    guard.run(
      name,
      await guard.needsOf(name, input),
      call.abortSignal,
      (abortSignal) => tool.execute?.(input, { ...call, abortSignal }),
      input,
    );
  async function* streaming(input: never, call: ToolExecutionOptions): AsyncGenerator<unknown> {
    yield* (await run(input, call)) as AsyncIterable<unknown>;
  }
  // The SDK wants an iterable at once, before the verdict. So only a generator function can be known to stream.
  async function plain(input: never, call: ToolExecutionOptions): Promise<unknown> {
    const result = await run(input, call);
    if (!isAsyncIterable(result)) return result;
    let last: unknown;
    for await (const item of result) last = item;
    return last;
  }
  const streams = Object.prototype.toString.call(tool.execute) === "[object AsyncGeneratorFunction]";
  return { ...tool, execute: streams ? streaming : plain } as Tool;
}
