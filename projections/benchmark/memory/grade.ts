import type { Tags } from "../../../schemas/benchmark/episode.ts";
import { type Event, type EventInput, plainEvent } from "../../../schemas/ledger/event.ts";
import { findWitness } from "../../ledger/diff/diff.ts";
import { type Probe, probeEvents } from "../episodes/building-blocks.ts";
import type { ReplayedEpisode } from "../replay-episode.ts";
import { type Fault, faultsOf, outcomesAfter, type Rebuilt, rebuild } from "./executor.ts";
import { linesIn, type MemoryReader, type StoredMemory } from "./formats.ts";
import { type SearchResult, searchPrefix, searchResults } from "./prefix-search.ts";

/** A memory after one update, beside the truth at that checkpoint. */
export interface Inspection {
  at: number;
  text: string;
  parse_errors: number;
  replay_errors: number;
  capped: boolean;
  exact: boolean;
  faults: Fault[];
  /** The lines of `text` that are no record. */
  unreadable: string[];
  /** What the search at this checkpoint found. Runs of the first two editions have none. */
  search?: SearchResult;
}

export function inspect(
  kept: StoredMemory,
  read: MemoryReader,
  episode: ReplayedEpisode,
  at: number,
): [Inspection, Rebuilt] {
  const moment = { at, time: episode.state.timeAt(at) };
  const { records, errors } = read(kept.text);
  const memory = rebuild(episode.policy, records, moment.time);
  const faults = faultsOf(memory, episode.state, moment);
  const [parse_errors, replay_errors] = [errors + kept.documentErrors, memory.rejected.length];
  const exact = parse_errors + replay_errors + faults.length === 0;
  const { text, capped } = kept;
  const unreadable = errors === 0 ? [] : linesIn(text).filter((line) => read(line).errors > 0);
  return [{ at, text, parse_errors, replay_errors, capped, exact, faults, unreadable }, memory];
}

export function searchResultOf(inspection: Inspection, memory: Rebuilt, { state }: ReplayedEpisode): SearchResult {
  if (inspection.parse_errors + inspection.replay_errors > 0) return "invalid";
  return inspection.exact ? "same" : searchPrefix(memory, state, inspection.at, inspection.faults);
}

/** How many checkpoints had each result, and the update, from 1, at which each kind of fault first showed. */
export function gradeSearch(trajectory: readonly Inspection[]): Record<string, number> {
  const counts = searchResults.map((result) => [
    `search_${result}`,
    trajectory.filter(({ search }) => search === result).length,
  ]);
  const firsts = Object.entries({
    first_mismatch: trajectory.findIndex(({ exact }) => !exact),
    first_invalid: trajectory.findIndex(({ search }) => search === "invalid"),
    first_different: trajectory.findIndex(({ search }) => search === "different"),
  }).flatMap(([name, place]) => (place < 0 ? [] : [[name, place + 1]]));
  return Object.fromEntries([...counts, ...firsts]);
}

/** A family's probes, each from the checkpoint; without any, the episode's own continuation. */
function probesOf(episode: ReplayedEpisode, tags: Tags): Event[][] {
  if (typeof tags.probes !== "string") return [[...episode.updates, episode.query]];
  return (JSON.parse(tags.probes) as Probe[]).map((probe) =>
    probeEvents(probe, episode.policy.owner).map((event, step) => ({
      ...event,
      t: episode.checkpoint.time + step + 1,
    })),
  );
}

/** The paper tries a few probes. This asks of every future, and gives one that the memory gets wrong if there is one. */
export function onAllFutures(
  memory: Rebuilt,
  { state, checkpoint }: ReplayedEpisode,
): { scores: Record<string, number>; witness?: EventInput[] } {
  const found = findWitness(
    { state: memory.state, moment: { at: memory.state.head, time: checkpoint.time } },
    { state, moment: checkpoint },
  );
  const scores = { memory_all_futures: Number(found === "same"), memory_undecided: Number(found === "undecided") };
  return typeof found === "string" ? { scores } : { scores, witness: found.events.map((event) => plainEvent(event)) };
}

/** The scores of a final memory and of the way to it. docs/benchmark.md defines each. */
export function gradeMemory(
  memory: Rebuilt,
  trajectory: readonly Inspection[],
  episode: ReplayedEpisode,
  tags: Tags,
): Record<string, number> {
  const last = trajectory.at(-1) ?? { parse_errors: 0, replay_errors: 0, exact: true, faults: [] };
  const truth = episode.state.fork(episode.checkpoint.at);
  const tried = (events: Event[]): { answers: boolean; runs: boolean } => {
    const [got, wanted] = [outcomesAfter(memory.state, events), outcomesAfter(truth, events)];
    return { answers: got.at(-1) === wanted.at(-1), runs: got.join() === wanted.join() };
  };
  const results = probesOf(episode, tags).map(tried);
  const valid = last.parse_errors + last.replay_errors === 0;
  const passing = valid && results.every(({ runs }) => runs);
  const faults = (kind: Fault["kind"]): number => last.faults.filter((fault) => fault.kind === kind).length;
  const supported = faults("stale") + faults("invented") + faults("wrong_parent") === 0;
  return {
    memory_valid: Number(valid),
    memory_passing: Number(passing),
    memory_strict: Number(passing && supported),
    memory_relaxed: Number(results.every(({ answers }) => answers)),
    memory_sufficient: Number(tried([...episode.updates, episode.query]).answers),
    memory_exact: Number(last.exact),
    memory_exact_trajectory: Number(trajectory.every(({ exact }) => exact)),
    checkpoints: trajectory.length,
    checkpoints_exact: trajectory.filter(({ exact }) => exact).length,
    checkpoints_capped: trajectory.filter(({ capped }) => capped).length,
    parse_errors: last.parse_errors,
    replay_errors: last.replay_errors,
    records_stale: faults("stale"),
    records_missing: faults("missing"),
    records_invented: faults("invented"),
    records_wrong_parent: faults("wrong_parent"),
  };
}
