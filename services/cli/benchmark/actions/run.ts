import { resolve } from "node:path";
import { parseAgent, standInTokenizer } from "../../../../processors/benchmark/agents/agent-registry.ts";
import { estimate } from "../../../../processors/benchmark/runs/dry-run.ts";
import { fromFile, generated, surveyFile } from "../../../../processors/benchmark/runs/episode-sources.ts";
import type { PairSource } from "../../../../processors/benchmark/runs/episode-streamer.ts";
import { floorsOf } from "../../../../processors/benchmark/runs/floors.ts";
import { generatedAhead } from "../../../../processors/benchmark/runs/generated-ahead.ts";
import { requestShapes } from "../../../../processors/benchmark/runs/request-shapes.ts";
import { Run } from "../../../../processors/benchmark/runs/run.ts";
import { newRunId, readyStream } from "../../../../processors/benchmark/stream-names.ts";
import { reportOf } from "../../../../projections/benchmark/report/report.ts";
import { withWriters } from "../../../../projections/benchmark/studies/with-writers.ts";
import { episodesOf, type Plan, type Study } from "../../../../schemas/benchmark/plan.ts";
import { badInput, must, printable } from "../../../../schemas/errors.ts";
import { count } from "../../../../schemas/limits.ts";
import { loadStudy, planOf } from "../../../benchmark/load-plan.ts";
import { type Exit, given, sourceOf } from "../../context.ts";
import { note, print, printJson } from "../../output.ts";
import { type RunConnection, withRunLog } from "../run-log.ts";
import { type RunWorker, type WorkFlags, withRunWorker } from "../run-worker.ts";
import { episodesInMemory, openRun, printReport, type ReportFlags } from "./report.ts";
import { type GridFlags, gridFlags, studyOf } from "./study-flags.ts";

type Flags = ReportFlags &
  WorkFlags &
  GridFlags & {
    agent?: string[];
    writer?: string[];
    study?: string;
    episodes?: string;
    resume?: string;
    dryRun?: boolean;
    requireComplete?: boolean;
    skipPreflight?: boolean;
  };

function refuseWith(flags: Flags, flag: string, others: readonly (keyof Flags)[]): void {
  const extra = others.find((name) => flags[name] !== undefined);
  if (extra)
    throw badInput(
      `${flag} takes no --${extra.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}: it already settles that.`,
    );
}

const samplingFlags: readonly string[] = ["thinking", "temperature", "repeats"];

/** With a study, `--pairs` makes a smaller trial of it, `--seed` a fresh draw, and the sampling flags apply to each cell. */
async function studyFor(flags: Flags): Promise<Study> {
  if (flags.study === undefined) return studyOf(flags);
  refuseWith(flags, "--study", [...gridFlags.filter((flag) => !samplingFlags.includes(flag)), "episodes"]);
  const study = await loadStudy(flags.study);
  const settled = samplingFlags.filter((flag) => study.cells.some((grid) => flag in grid));
  refuseWith(flags, "This --study", settled as (keyof Flags)[]);
  const sampling = given({ thinking: flags.thinking, temperature: flags.temperature, repeats: flags.repeats });
  const { thinking, temperature, repeats } = must(studyOf(sampling).cells[0]);
  const { pairs = Infinity, seed = study.seed } = flags;
  const cells = study.cells.map((grid) => ({
    ...grid,
    ...given({ thinking, temperature, repeats }),
    pairs: Math.min(grid.pairs, pairs),
    seeds: flags.seed === undefined ? grid.seeds : undefined,
  }));
  return { ...study, seed, cells };
}

/** Agents that nobody has looked at yet. */
const draftAgents = (names: string[]): Plan["agents"] =>
  [...new Set(names)].map((name) => ({ name, kind: parseAgent(name).kind, tokenizer: standInTokenizer }));

async function draftPlan(flags: Flags): Promise<Plan> {
  if (flags.agent === undefined)
    throw badInput('Name an --agent: a scripted one ("residualauth list agents"), or model:NAME.', "agent");
  const study = await studyFor(flags);
  const agents = draftAgents(flags.agent);
  if (flags.episodes === undefined) return planOf(study, flags.study !== undefined, agents);
  refuseWith(flags, "--episodes", ["family", "pairs", "coordinates", "events"]);
  if (flags.episodes === "-")
    throw badInput("--episodes is read twice, to check it and to run it, so it must be a file.");
  return planOf(study, false, agents, {
    name: resolve(flags.episodes),
    ...(await surveyFile(sourceOf(flags.episodes), study.seed)),
  });
}

const sourceFor = (plan: Plan, path = plan.file?.name): PairSource =>
  path === undefined ? generated(plan) : fromFile(plan, () => sourceOf(path));

const streamedFrom = (run: Run, path = run.plan.file?.name): PairSource =>
  path === undefined ? generatedAhead(run) : sourceFor(run.plan, path);

async function dryRun(flags: Flags, plan: Plan, { agentRegistry }: RunWorker): Exit {
  const cost = await estimate(plan, sourceFor(plan), (agent) => agentRegistry.maxTokensOf(agent));
  if (flags.json || flags.format === "json") await printJson({ cells: plan.cells.length, ...cost });
  else {
    await print([
      `${count(plan.cells.length)} ${plan.cells.length === 1 ? "cell" : "cells"}, ${count(cost.episodes)} episodes, ${count(cost.outcomes)} outcomes.`,
      `About ${count(cost.requests)} requests and ${count(cost.prompt_tokens)} prompt tokens; at most ${count(cost.completion_tokens_at_most)} completion tokens, or ${count(cost.completion_tokens_if_thinking)} for a model that thinks unasked.`,
      "This assumes replies of full length, and counts with the stand-in tokenizer. Nothing was sent or recorded.",
    ]);
  }
  return 0;
}

async function finish(
  flags: Flags,
  run: Run,
  runWorker: RunWorker,
  { backend }: RunConnection,
  source: PairSource,
): Exit {
  await runWorker.workOn(run, backend, undefined, source);
  const report = reportOf(run.id, run.board);
  await printReport(flags, report);
  if (!report.complete) note(`Some requests failed, and count as errors, not as answers. The last: ${run.lastError}`);
  return flags.requireComplete && !report.complete ? 1 : 0;
}

async function resume(flags: Flags, id: string, runWorker: RunWorker, connected: RunConnection): Exit {
  refuseWith(flags, "--resume", [
    ...gridFlags,
    "agent",
    "writer",
    "study",
    "pairs",
    "seed",
    "dryRun",
    "dialect",
    "tools",
    "maxTokens",
    "dropField",
    "extraBody",
    "skipPreflight",
  ]);
  const run = await openRun(connected.log, id);
  const { plan } = run;
  if (flags.episodes !== undefined && plan.file === undefined)
    throw badInput(`--episodes has no effect on run ${run.id}, whose episodes are generated.`, "episodes");
  if (flags.tokenizer !== undefined && !plan.agents.some(({ tokenizer }) => tokenizer.kind === "file"))
    throw badInput(`--tokenizer has no effect on run ${run.id}, which began without one.`, "tokenizer");
  const path = flags.episodes ?? plan.file?.name;
  const streamed = (await run.log.head(readyStream(run.id))) + 1 === episodesOf(plan);
  if (path !== undefined && !streamed && (await surveyFile(sourceOf(path), plan.seed)).digest !== plan.file?.digest) {
    throw badInput(`${path} is not the file that run ${run.id} began with. Name that one with --episodes.`);
  }
  const errors = run.board.tallies.some((tally) => tally.errors > 0);
  for (const agent of errors || !run.finished ? plan.agents : []) await runWorker.agentRegistry.confirm(agent);
  if (errors) await run.append(() => [{ kind: "retry" }]);
  return finish(flags, run, runWorker, connected, streamedFrom(run, path));
}

export function run(flags: Flags): Exit {
  return withRunWorker(flags, async (runWorker) => {
    const { resume: id } = flags;
    if (id !== undefined)
      return withRunLog(flags, (connected) => resume(flags, id, runWorker, connected), episodesInMemory);
    const answering = await draftPlan({
      ...flags,
      agent: flags.agent ?? (flags.models === undefined ? undefined : runWorker.listed),
    });
    const draft = flags.writer ? withWriters(answering, draftAgents(flags.writer)) : answering;
    if (flags.dryRun) return dryRun(flags, draft, runWorker);
    const described = await Promise.all(draft.agents.map(({ name }) => runWorker.agentRegistry.describe(name)));
    const agents = [];
    for (const spec of described) {
      const shapes = requestShapes(draft, sourceFor(draft), spec);
      const agent = flags.skipPreflight ? spec : await runWorker.agentRegistry.preflight(spec, draft.cells, shapes);
      for (const change of agent.served?.adaptations ?? []) note(printable(`For ${agent.name}: ${change}`));
      agents.push(agent);
    }
    const plan = { ...draft, agents, floors: await floorsOf(draft, sourceFor(draft)) };
    const start = async (connected: RunConnection): Exit => {
      const started = await Run.create(connected.log, newRunId(new Date()), plan);
      note(`run ${started.id}`);
      return finish(flags, started, runWorker, connected, streamedFrom(started));
    };
    return withRunLog(flags, start, { ...episodesInMemory, create: true });
  });
}
