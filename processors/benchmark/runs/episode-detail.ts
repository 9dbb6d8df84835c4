import type { Inspection } from "../../../projections/benchmark/memory/grade.ts";
import type { Step } from "../../../schemas/benchmark/agent.ts";
import type { Outcome, RunRecord } from "../../../schemas/benchmark/run-records.ts";
import { must } from "../../../schemas/errors.ts";
import { callsStream } from "../stream-names.ts";
import type { Run } from "./run.ts";

interface Detail {
  calls: string[];
  error?: string;
  memory?: Inspection[];
  /** A memory in free text after each update. It has no records to inspect. */
  free_text?: Pick<Inspection, "at" | "text" | "capped">[];
  /** A continuation that the final memory gets wrong. */
  witness?: object[];
  steps?: Step[];
}

/** All that is stored of one episode in one cell. */
export interface EpisodeDetail extends Omit<Detail, "calls"> {
  outcome: Omit<Outcome, "detail">;
  stream: string;
  checkpoint: number;
  exchanges: { request: unknown; reply: unknown }[];
}

export async function episodeDetail(run: Run, { detail, ...outcome }: Outcome): Promise<EpisodeDetail> {
  const { calls, ...rest } = JSON.parse(detail) as Detail;
  const { stream, checkpoint } = must(await run.ready(outcome.episode, AbortSignal.timeout(5_000)));
  const stored = new Map<string, RunRecord<"exchange">>();
  for await (const { records } of run.log.read(callsStream(run.id, outcome.episode), 0)) {
    for (const record of records)
      if (record.kind === "exchange" && !stored.has(record.key)) stored.set(record.key, record);
  }
  const exchanges = calls
    .flatMap((key) => stored.get(key) ?? [])
    .map(({ request, reply }) => ({ request: JSON.parse(request), reply: JSON.parse(reply) }));
  return { outcome, stream, checkpoint, exchanges, ...rest };
}
