import { createInterface } from "node:readline";
import { playStep } from "../../../../processors/benchmark/runs/play-step.ts";
import { playSchema } from "../../../../schemas/benchmark/play.ts";
import { isInputError, messageOf } from "../../../../schemas/errors.ts";
import { parse } from "../../../../schemas/parse.ts";
import type { Exit } from "../../context.ts";
import { print } from "../../output.ts";

/** One line out for each line in. A bad line gets an `error`, and the next is read. */
export async function play(): Exit {
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    if (line.trim() === "") continue;
    try {
      await print(JSON.stringify(await playStep(parse(playSchema, JSON.parse(line), "a line"))));
    } catch (error) {
      if (!isInputError(error) && !(error instanceof SyntaxError)) throw error;
      await print(JSON.stringify({ error: messageOf(error) }));
    }
  }
  return 0;
}
