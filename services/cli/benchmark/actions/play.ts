import { createInterface } from "node:readline";
import { Player } from "../../../../processors/benchmark/runs/play-step.ts";
import { playSchema } from "../../../../schemas/benchmark/play.ts";
import { isInputError, messageOf } from "../../../../schemas/errors.ts";
import { parse } from "../../../../schemas/parse.ts";
import type { Exit } from "../../context.ts";
import { print } from "../../output.ts";

function refusal(error: unknown): object {
  if (!isInputError(error) && !(error instanceof SyntaxError)) throw error;
  return { error: messageOf(error) };
}

/** One line out for each line in, and a list for a list. A bad line or item gets an `error`, and the next is read. */
export async function play(): Exit {
  const player = new Player();
  const step = async (given: unknown): Promise<object> => player.step(parse(playSchema, given, "a line"));
  async function answer(line: string): Promise<object> {
    const given: unknown = JSON.parse(line);
    if (!Array.isArray(given)) return step(given);
    const steps = [];
    for (const item of given) steps.push(await step(item).catch(refusal));
    return steps;
  }
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    if (line.trim() !== "") await print(JSON.stringify(await answer(line).catch(refusal)));
  }
  player.close();
  return 0;
}
