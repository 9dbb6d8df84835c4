/** `residualauth/openai-agents`: guards the function tools of the OpenAI Agents SDK. */
import { isDeepStrictEqual } from "node:util";
import type { FunctionTool, ToolExecuteArgument } from "@openai/agents";
import type { Stream } from "../../processors/ledger/stream/stream.ts";
import { badInput, messageOf } from "../../schemas/errors.ts";
import { copyWith, type GuardOptions, type Needs, Refusal, ToolGuard, type ToolNeed } from "./tool-guard.ts";

type InputOf<Tool> =
  Tool extends FunctionTool<infer _Context, infer Parameters, infer _Result>
    ? ToolExecuteArgument<Parameters>
    : unknown;
/** A tool's name is not in its type, so a need sees the fields of all the tools. */
type AnyInput<Tool> = (Tool extends unknown ? (input: InputOf<Tool>) => void : never) extends (input: infer All) => void
  ? All
  : never;
type Details = Parameters<FunctionTool["invoke"]>[2];

/** The SDK parses a call's input inside `invoke`, and shows the result to a callback under this symbol. */
const parsedInputCallback = "openai.agents.functionToolParsedInputCallback";

/** Copies of the tools that run only when allowed. A refusal reaches the model as the tool's output. */
export function guardTools<const Tools extends readonly { type: string; name: string }[]>(
  stream: Stream,
  tools: Tools,
  needs: NoInfer<Record<string, ToolNeed<AnyInput<Tools[number]>>>>,
  ...options: GuardOptions
): { -readonly [Place in keyof Tools]: Tools[Place] } {
  const names = tools.map(({ name }) => name);
  const guard = new ToolGuard(stream, names, needs, options);
  return tools.map((tool) =>
    guard.guards(tool.name, tool.type === "function") ? guarded(guard, tool as FunctionTool) : tool,
  ) as never;
}

function guarded(guard: ToolGuard, tool: FunctionTool): FunctionTool {
  const { name } = tool;
  const invoke: FunctionTool["invoke"] = async (runContext, text, details = {}) => {
    let input: unknown;
    let needs: Needs;
    try {
      input = JSON.parse(text);
      needs = await guard.needsOf(name, input);
    } catch (error) {
      // The SDK has not checked this input yet, and an exception here would end the whole run.
      return new Refusal(badInput(`The input cannot be read: ${messageOf(error)}`), false).message;
    }
    let refusal: Refusal | undefined;
    const requireSameNeeds = (parsed: unknown): void => {
      if (isDeepStrictEqual(parsed, input) || isDeepStrictEqual(guard.needsOf(name, parsed), needs)) return;
      refusal = new Refusal(badInput("The tool's schema changes the input into one that needs something else."), false);
      throw refusal;
    };
    try {
      const output = await guard.run(
        name,
        needs,
        details.signal,
        (signal) => tool.invoke(runContext, text, watching(details, signal, requireSameNeeds)),
        input,
      );
      return refusal?.message ?? output;
    } catch (error) {
      if (error instanceof Refusal) return error.message;
      throw error;
    }
  };
  return copyWith(tool, { invoke });
}

function watching(details: NonNullable<Details>, signal: AbortSignal, onParsed: (input: unknown) => void): Details {
  const key = Object.getOwnPropertySymbols(details).find(({ description }) => description === parsedInputCallback);
  if (key === undefined) return copyWith(details, { signal });
  const callback = (input: unknown): void => {
    onParsed(input);
    Reflect.get(details, key)(input);
  };
  return copyWith(details, { signal, [key]: callback });
}
