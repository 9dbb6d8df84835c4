/** What `run` and `worker` both do: work on a run, with progress and metrics. */
import { Registry } from "prom-client";
import { AgentRegistry, type AgentRegistryOptions } from "../../../processors/benchmark/agents/agent-registry.ts";
import type { PairSource } from "../../../processors/benchmark/runs/episode-streamer.ts";
import type { Run } from "../../../processors/benchmark/runs/run.ts";
import { work } from "../../../processors/benchmark/runs/work.ts";
import type { Backend } from "../../../processors/ledger/backend.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { RunMetrics } from "../../benchmark/run-metrics.ts";
import { serveMetrics } from "../../metrics/endpoint.ts";
import { note, Progress } from "../output.ts";

export interface WorkFlags
  extends Pick<
    AgentRegistryOptions,
    "modelUrl" | "tokenizer" | "dialect" | "tools" | "maxTokens" | "concurrency" | "retries"
  > {
  timeout: string;
  metricsPort?: number;
  metricsHost: string;
}

export interface RunWorker {
  agentRegistry: AgentRegistry;
  workOn(run: Run, backend: Backend, signal?: AbortSignal, source?: PairSource): Promise<void>;
}

export async function withRunWorker<T>(flags: WorkFlags, use: (runWorker: RunWorker) => Promise<T>): Promise<T> {
  const { modelUrl, tokenizer, dialect, tools, maxTokens, concurrency, retries, metricsPort } = flags;
  const timeoutMs = parseDuration(flags.timeout, "timeout", "wall");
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
    return await use({ agentRegistry, workOn });
  } finally {
    agentRegistry.close();
    endpoint?.close();
  }
}
