import { Run } from "../../../../processors/benchmark/runs/run.ts";
import { listRuns } from "../../../../processors/benchmark/stream-names.ts";
import { sleep } from "../../../../processors/concurrency.ts";
import type { Plan } from "../../../../schemas/benchmark/plan.ts";
import { badInput, hasCode, messageOf, quote } from "../../../../schemas/errors.ts";
import { type Exit, type Globals, untilStopped } from "../../context.ts";
import { note } from "../../output.ts";
import { withRunLog } from "../run-log.ts";
import { type WorkFlags, withRunWorker } from "../run-worker.ts";
import { episodesInMemory, openRun } from "./report.ts";

const lookAgainMs = 1_000;

type Flags = Globals & WorkFlags & { run?: string; once?: boolean; allowAgent?: string[] };

/** A plan comes from whoever can write the log. It must not start a program here, or send this worker's key elsewhere. */
function vet({ agents }: Plan, flags: Flags, listed: readonly string[]): void {
  for (const { name, kind } of agents) {
    if ((kind === "module" || kind === "command") && !flags.allowAgent?.includes(name)) {
      throw badInput(`It would start ${quote(name)} on this machine. Pass that name to --allow-agent if you trust it.`);
    }
    if (
      kind === "model" &&
      !listed.includes(name) &&
      process.env.RESIDUALAUTH_MODEL_KEY &&
      flags.modelUrl === undefined
    ) {
      throw badInput("A worker sends its RESIDUALAUTH_MODEL_KEY only to its own --model-url.");
    }
  }
}

export function worker(flags: Flags): Exit {
  if (flags.concurrency === 0) throw badInput("A worker needs a --concurrency of at least 1.");
  const signal = untilStopped();
  const exits = flags.once || flags.run !== undefined;
  return withRunWorker(flags, (runWorker) =>
    withRunLog(
      flags,
      async ({ backend, log }) => {
        const take = async (run: Run): Promise<void> => {
          if ((await run.sync()).finished) return;
          vet(run.plan, flags, runWorker.listed);
          for (const agent of run.plan.agents) await runWorker.agentRegistry.confirm(agent);
          note(`working on ${run.id}`);
          await runWorker.workOn(run, backend, signal);
        };
        if (flags.run !== undefined) return take(await openRun(log, flags.run)).then(() => 0);

        // Runs are worked on side by side, so that one whose streamer died holds up no other.
        const known = new Map<string, { run?: Run; working?: Promise<void>; told?: string }>();
        do {
          for (const id of await listRuns(log).catch((error) =>
            exits || !hasCode(error, "UNAVAILABLE") ? Promise.reject(error) : [],
          )) {
            const state = known.get(id) ?? {};
            known.set(id, state);
            state.working ??= (async () => {
              try {
                state.run ??= await Run.open(log, id);
                await take(state.run);
              } catch (error) {
                if (state.told !== messageOf(error)) note(`Not working on ${id}: ${messageOf(error)}`);
                state.told = messageOf(error);
              }
              state.working = undefined;
            })();
          }
          if (!exits) await sleep(lookAgainMs, signal);
        } while (!exits && !signal.aborted);
        await Promise.all([...known.values()].map(({ working }) => working));
        return 0;
      },
      { ...episodesInMemory, create: !exits },
    ),
  );
}
