/** From a study and some agents to a plan. */

import { existsSync } from "node:fs";
import { expandStudy } from "../../projections/benchmark/studies/expand-study.ts";
import { studies } from "../../projections/benchmark/studies/presets.ts";
import {
  type AgentSpec,
  currentEdition,
  type EpisodeSet,
  type Plan,
  planVersion,
  type Study,
  studySchema,
} from "../../schemas/benchmark/plan.ts";
import { lookUp } from "../../schemas/did-you-mean.ts";
import { parse } from "../../schemas/parse.ts";
import { loadFile } from "./load-file.ts";

/** A preset by its name, or a study file by its path. */
export async function loadStudy(name: string): Promise<Study> {
  const isFile = !Object.hasOwn(studies, name) && (existsSync(name) || name.endsWith(".json"));
  if (!isFile) return parse(studySchema, { name, ...lookUp(studies, name, "study") }, "a study");
  return loadFile(name, studySchema, "a study");
}

export interface FileOfEpisodes {
  name: string;
  digest: string;
  sets: EpisodeSet[];
}

/** `named` is false for a study that was made up from flags. */
export function planOf(study: Study, named: boolean, agents: AgentSpec[], file?: FileOfEpisodes): Plan {
  const names = agents.map(({ name }) => name);
  return {
    version: planVersion,
    prompts: currentEdition,
    study: named ? study.name : null,
    created: new Date().toISOString(),
    seed: study.seed,
    ...(file && { file: { name: file.name, digest: file.digest } }),
    agents,
    ...expandStudy(study, names, file?.sets),
    contrasts: study.contrasts,
    gate: study.gate,
  };
}
