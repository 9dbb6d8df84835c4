/** What `run` and `worker` both do: work on a run, with progress and metrics. */

import { Registry } from "prom-client";
import { AgentRegistry, type AgentRegistryOptions } from "../../../processors/benchmark/agents/agent-registry.ts";
import type { PairSource } from "../../../processors/benchmark/runs/episode-streamer.ts";
import type { Run } from "../../../processors/benchmark/runs/run.ts";
import { work } from "../../../processors/benchmark/runs/work.ts";
import type { Backend } from "../../../processors/ledger/backend.ts";
import { modelsSchema, requestChanges } from "../../../schemas/benchmark/model-files.ts";
import { badInput, quote } from "../../../schemas/errors.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { parse } from "../../../schemas/parse.ts";
import { loadFile } from "../../benchmark/load-file.ts";
import { RunMetrics } from "../../benchmark/run-metrics.ts";
import { serveMetrics } from "../../metrics/endpoint.ts";
import { note, Progress } from "../output.ts";

export interface WorkFlags
  extends Pick<
    AgentRegistryOptions,
    "modelUrl" | "tokenizer" | "dialect" | "tools" | "maxTokens" | "concurrency" | "retries"
  > {
  timeout: string;
  quotaWait?: string;
  models?: string;
  dropField?: string[];
  extraBody?: unknown;
  metricsPort?: number;
  metricsHost: string;
}

export interface RunWorker {
  agentRegistry: AgentRegistry;
  /** The agents that the models file names. */
  listed: string[];
  workOn(run: Run, backend: Backend, signal?: AbortSignal, source?: PairSource): Promise<void>;
}

async function loadModels(path: string): Promise<NonNullable<AgentRegistryOptions["models"]>> {
  const entries = Object.entries(await loadFile(path, modelsSchema, "a models file")).map(([name, entry]) => {
    const key = entry.key_env === undefined ? undefined : process.env[entry.key_env]?.trim();
    if (entry.key_env !== undefined && !key)
      throw badInput(`${path}: the variable that "key_env" of ${quote(name)} names is not set.`, "key_env");
    return [name, { ...entry, key }] as const;
  });
  if (entries.length === 0) throw badInput(`${path} names no model.`, "models");
  return new Map(entries);
}

export async function withRunWorker<T>(flags: WorkFlags, use: (runWorker: RunWorker) => Promise<T>): Promise<T> {
  const { modelUrl, tokenizer, dialect, tools, maxTokens, concurrency, retries, metricsPort } = flags;
  const timeoutMs = parseDuration(flags.timeout, "timeout", "wall");
  const quotaWaitMs = flags.quotaWait === undefined ? undefined : parseDuration(flags.quotaWait, "quota-wait", "wall");
  const models = flags.models === undefined ? undefined : await loadModels(flags.models);
  const changes = parse(requestChanges, { drop_fields: flags.dropField, extra_body: flags.extraBody }, "the flags");
  const registry = new Registry();
  const metrics = metricsPort === undefined ? null : new RunMetrics(registry);
  const endpoint = metricsPort === undefined ? null : await serveMetrics(registry, metricsPort, flags.metricsHost);
  if (endpoint) note(`metrics on ${endpoint.url}`);
  const key = process.env.RESIDUALAUTH_MODEL_KEY?.trim();
  const onRequest = (seconds: number, ok: boolean): void => metrics?.requested(seconds, ok);
  const agentRegistry = new AgentRegistry({
    modelUrl,
    tokenizer,
    dialect,
    tools,
    maxTokens,
    key,
    concurrency: Math.max(1, concurrency),
    retries,
    timeoutMs,
    quotaWaitMs,
    models,
    dropFields: changes.drop_fields,
    extraBody: changes.extra_body,
    onRequest,
  });
  const workOn: RunWorker["workOn"] = async (run, backend, signal, source) => {
    const progress = new Progress("outcomes");
    const untrack = metrics?.track(run);
    run.onOutcome = () => progress.update(run.board.settled, run.board.total);
    try {
      await work(run, backend, agentRegistry, {
        concurrency,
        signal,
        source,
        onScored: (outcome) => metrics?.scored(run, outcome),
      });
    } finally {
      untrack?.();
      progress.end();
    }
  };
  try {
    return await use({ agentRegistry, workOn, listed: [...(models?.keys() ?? [])].map((name) => `model:${name}`) });
  } finally {
    agentRegistry.close();
    endpoint?.close();
  }
}
