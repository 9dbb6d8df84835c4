/** `residualauth/openai-agents`: guards the function tools of the OpenAI Agents SDK. */
import { createRequire } from "node:module";
import type { FunctionTool, ToolExecuteArgument } from "@openai/agents";
import * as runnerApi from "@openai/agents-core/utils/internal";
import type { Stream } from "../../processors/ledger/stream/stream.ts";
import { badInput, messageOf, must, quote } from "../../schemas/errors.ts";
import { copyWith, type GuardOptions, type Needs, Refusal, ToolGuard, type ToolNeed } from "./tool-guard.ts";

type InputOf<Tool> =
  Tool extends FunctionTool<infer _Context, infer Parameters, infer _Result>
    ? ToolExecuteArgument<Parameters>
    : unknown;
/** A tool's name is not in its type, so a need sees the fields of all the tools. */
type AnyInput<Tool> = (Tool extends unknown ? (input: InputOf<Tool>) => void : never) extends (input: infer All) => void
  ? All
  : never;
type Details = NonNullable<Parameters<FunctionTool["invoke"]>[2]>;

/** A call whose input has been parsed, once. `invoke` runs the tool with that very value. */
interface ParsedCall {
  input: unknown;
  invoke(runContext: Parameters<FunctionTool["invoke"]>[0], details: Details): Promise<unknown>;
}
type Parser = (text: string) => ParsedCall;

/** By the `invoke` of each guarded copy, so that a second guard can be put around it. */
const guardedParsers = new WeakMap<object, Parser>();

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
  const parse = guardedParsers.get(tool.invoke) ?? sdkParser(tool) ?? opaqueParser(guard, tool);
  const parseGuarded: Parser = (text) => {
    const { input, invoke } = parse(text);
    return {
      input,
      async invoke(runContext, details) {
        let needs: Needs;
        try {
          needs = await guard.needsOf(name, input);
        } catch (error) {
          return unreadable(error);
        }
        const work = (signal: AbortSignal): unknown => invoke(runContext, copyWith(details, { signal }));
        return guard.run(name, needs, details.signal, work, input).catch((error: unknown) => {
          if (error instanceof Refusal) return error.message;
          throw error;
        });
      },
    };
  };
  const invoke: FunctionTool["invoke"] = async (runContext, text, details = {}) => {
    try {
      return parseGuarded(text).invoke(runContext, details);
    } catch (error) {
      return unreadable(error);
    }
  };
  guardedParsers.set(invoke, parseGuarded);
  return copyWith(tool, { invoke });
}

/** It is the tool's output, since an exception would end the whole run. */
const unreadable = (error: unknown): string =>
  new Refusal(badInput(`The input cannot be read: ${messageOf(error)}`), false).message;

/** The SDK's own parser, by the two calls with which its runners parse an input early and hand the result to the tool. */
function sdkParser(tool: FunctionTool): Parser | undefined {
  // Empty text is no JSON, so this finds the parser and runs none of the schema's code.
  const knowsTool = (api: typeof runnerApi): boolean => api.prepareFunctionToolInput(tool, "") !== undefined;
  // The SDK's CommonJS build keeps a table of parsers of its own.
  const api: typeof runnerApi = knowsTool(runnerApi)
    ? runnerApi
    : createRequire(import.meta.url)("@openai/agents-core/utils/internal");
  if (!knowsTool(api)) return undefined;
  return (text) => {
    const prepared = must(api.prepareFunctionToolInput(tool, text));
    if (!prepared.result.success) throw prepared.result.error;
    return {
      input: prepared.result.value,
      invoke(runContext, details) {
        api.setFunctionToolPreparedInput(details, prepared);
        return tool.invoke(runContext, text, details);
      },
    };
  };
}

/** An `invoke` that `tool()` did not make parses the text where no guard can see, so its need may not depend on it. */
function opaqueParser(guard: ToolGuard, tool: FunctionTool): Parser {
  if (guard.readsInput(tool.name)) {
    const cause = `its "invoke" is not the one that tool() made, and may change the input after the check`;
    const remedy = "Guard the tool before you wrap it, or give it a fixed need";
    throw badInput(`The need of ${quote(tool.name)} cannot read its input: ${cause}. ${remedy}.`, tool.name);
  }
  return (text) => ({
    input: JSON.parse(text),
    invoke: (runContext, details) => tool.invoke(runContext, text, details),
  });
}
