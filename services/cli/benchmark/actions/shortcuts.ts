import { AgentRegistry } from "../../../../processors/benchmark/agents/agent-registry.ts";
import { strategies } from "../../../../processors/benchmark/agents/scripted-strategies.ts";
import { generated } from "../../../../processors/benchmark/runs/episode-sources.ts";
import { Run } from "../../../../processors/benchmark/runs/run.ts";
import { work } from "../../../../processors/benchmark/runs/work.ts";
import { Authority } from "../../../../processors/ledger/authority/authority.ts";
import { MemoryLog } from "../../../../processors/log/memory.ts";
import { families } from "../../../../projections/benchmark/episodes/families/index.ts";
import { generate } from "../../../../projections/benchmark/episodes/generate.ts";
import { surfaceAccuracy } from "../../../../projections/benchmark/episodes/surface-classifier.ts";
import { reportOf } from "../../../../projections/benchmark/report/report.ts";
import { lookUp } from "../../../../schemas/did-you-mean.ts";
import { must } from "../../../../schemas/errors.ts";
import { planOf } from "../../../benchmark/load-plan.ts";
import type { Exit, Globals } from "../../context.ts";
import { print, table } from "../../output.ts";
import { studyOf } from "./study-flags.ts";

/** Guessing gets a quarter of the pairs. A shortcut is defeated when it gets no more than this share. */
const defeatedAt = 0.6;

async function sharesOf(family: string, pairs: number, seed: number): Promise<Record<string, number>> {
  const [agentRegistry, authority] = [
    new AgentRegistry({ concurrency: 1, retries: 0, timeoutMs: 0 }),
    new Authority(new MemoryLog(), { maxStreams: 512 }),
  ];
  const plan = planOf(
    studyOf({ family: [family], pairs, seed }),
    false,
    await Promise.all(Object.keys(strategies).map((name) => agentRegistry.describe(name))),
  );
  const run = await Run.create(authority.log, "shortcuts", plan);
  await work(run, authority, agentRegistry, { concurrency: 8, source: generated(plan) }).finally(() =>
    authority.close(),
  );
  const set = must(plan.sets[0]);
  const scripted = reportOf(run.id, run.board).cells.map(({ agent, pair_accuracy }) => [agent, pair_accuracy]);
  return {
    ...Object.fromEntries(scripted),
    classifier: surfaceAccuracy([...generate({ ...set, split: "calibration" })], [...generate(set)]),
  };
}

export async function shortcuts(flags: Globals & { family?: string[]; pairs: number; seed: number }): Exit {
  const rows = [];
  for (const family of flags.family ?? Object.keys(families)) {
    const { defeats } = lookUp(families, family, "family");
    const shares = await sharesOf(family, flags.pairs, flags.seed);
    rows.push({
      family,
      pair_accuracy: shares,
      defeats,
      ok: shares.exact === 1 && defeats.every((name) => must(shares[name]) <= defeatedAt),
    });
  }
  const names = Object.keys(rows[0]?.pair_accuracy ?? {});
  const cells = rows.map(({ family, pair_accuracy, defeats }) => [
    family,
    ...names.map((name) => `${Math.round(100 * must(pair_accuracy[name]))}${defeats.includes(name) ? "*" : ""}`),
  ]);
  const key = `Percent of pairs solved. A * marks what the family claims to defeat: to hold to ${100 * defeatedAt} or less.`;
  await print(flags.json ? rows.map((row) => JSON.stringify(row)) : [...table(["family", ...names], cells), key]);
  return rows.every(({ ok }) => ok) ? 0 : 1;
}
