import { readEpisodes } from "../../../../processors/benchmark/runs/episode-sources.ts";
import { Authority } from "../../../../processors/ledger/authority/authority.ts";
import { type Backend, eventPages } from "../../../../processors/ledger/backend.ts";
import { ingest } from "../../../../processors/ledger/ingest/ingest.ts";
import { MemoryLog } from "../../../../processors/log/memory.ts";
import { describeRevokes, descriptionFault } from "../../../../projections/benchmark/conditions/grant-descriptions.ts";
import { labelFault, mismatch } from "../../../../projections/benchmark/episodes/audit-pair.ts";
import { type ReplayedEpisode, replayEpisode } from "../../../../projections/benchmark/replay-episode.ts";
import { type Breach, RefinementAudit } from "../../../../projections/theory/refinement.ts";
import type { Episode } from "../../../../schemas/benchmark/episode.ts";
import { badInput, located, printable } from "../../../../schemas/errors.ts";
import { readRows } from "../../../../schemas/files/read.ts";
import type { Source } from "../../../../schemas/files/text.ts";
import { type Event, parseEvent } from "../../../../schemas/ledger/event.ts";
import { limits } from "../../../../schemas/limits.ts";
import { isObject } from "../../../../schemas/parse.ts";
import { type Exit, type Globals, given, sourceOf, streamUnlessFile, withLog } from "../../context.ts";
import { print, printJson } from "../../output.ts";

type Flags = Globals & { stream?: string; owner?: string; skipContract?: boolean };

const failuresShown = 20;
const ownChecks: Record<string, string> = { pair: "pair matching", description: "the rule of one reading" };

interface Failure {
  place: string;
  seq?: number;
  condition: Breach["condition"] | "pair" | "description";
  message: string;
  /** Further conditions that the same event breaks. */
  also?: Breach["condition"][];
}

interface Findings {
  events: number;
  pairs?: number;
  /** Revokes that the prose surface tells by a description. */
  descriptions?: number;
  failed: number;
  failures: Failure[];
}

function firstFailure(
  audit: RefinementAudit,
  events: readonly Event[],
  place: string,
  findings: Findings,
): Failure | null {
  for (const event of events) {
    findings.events++;
    const [first, ...more] = audit.next(event as Event & { t: number });
    if (first) return { place, ...first, also: more.map(({ condition }) => condition) };
  }
  return null;
}

async function auditStream(backend: Backend, stream: string, place: string): Promise<Findings> {
  const { policy, head } = await backend.info(stream);
  const [audit, findings] = [new RefinementAudit(policy), { events: 0, failed: 0, failures: [] }];
  for await (const page of eventPages(backend, stream, 0, head)) {
    const failure = firstFailure(
      audit,
      page.events.map(({ verdict: _verdict, ...event }) => parseEvent(event, policy.clock)),
      place,
      findings,
    );
    if (failure) return { ...findings, failed: 1, failures: [failure] };
  }
  return findings;
}

async function auditEpisodes(source: Source, skipContract: boolean): Promise<Findings> {
  const findings: Required<Findings> = { events: 0, pairs: 0, descriptions: 0, failed: 0, failures: [] };
  const fail = (failure: Failure | null): void => {
    if (failure === null) return;
    findings.failed++;
    if (findings.failed <= failuresShown) findings.failures.push(failure);
  };
  const unmatched = (place: string, fault: string | false | null): void =>
    fail(fault ? { place, condition: "pair", message: `${fault}.` } : null);
  const waiting = new Map<string, { episode: Episode; played: ReplayedEpisode; place: string }>();
  for await (const { episode, place } of readEpisodes(source)) {
    let played: ReplayedEpisode;
    try {
      played = replayEpisode(episode);
    } catch (error) {
      throw located(error, place);
    }
    const events = [...played.history, ...played.updates, played.query];
    if (skipContract) findings.events += events.length;
    else fail(firstFailure(new RefinementAudit(episode.policy), events, place, findings));
    const descriptions = describeRevokes(events);
    const misread = descriptionFault(events, descriptions);
    findings.descriptions += descriptions.size;
    fail(misread === null ? null : { place, condition: "description", message: `${misread}.` });
    unmatched(place, labelFault(played, episode.label));
    const other = waiting.get(episode.pair);
    if (!waiting.delete(episode.pair)) waiting.set(episode.pair, { episode, played, place });
    if (!other) continue;
    findings.pairs++;
    const differs = mismatch(other.played, played, ["length", "continuation", "permissions", "closure"]);
    const alike =
      (other.episode.arm === episode.arm || other.episode.label === episode.label) &&
      "The arms have the same letter or label";
    unmatched(place, alike || (differs && `The arms differ in ${differs}`));
  }
  for (const { place } of waiting.values()) unmatched(place, "Its pair has no second arm");
  return findings;
}

/** The first row tells episodes from events. What was read to see it is kept, since standard input comes once. */
async function auditFile(path: string, { owner, skipContract = false }: Flags): Promise<Findings> {
  const source = sourceOf(path);
  const [chunks, seen] = [(source.bytes as AsyncIterable<Uint8Array>)[Symbol.asyncIterator](), [] as Uint8Array[]];
  async function* bytes(keep: boolean): AsyncGenerator<Uint8Array> {
    if (!keep) yield* seen;
    for (let next = await chunks.next(); !next.done; next = await chunks.next()) {
      if (keep) seen.push(next.value);
      yield next.value;
    }
  }
  let first: unknown;
  for await (const [row] of readRows({ ...source, bytes: bytes(true), maxChars: limits.episodeChars })) {
    first = row?.value;
    if (row) break;
  }
  const whole = { ...source, bytes: bytes(false) };
  if (isObject(first) && "history" in first) {
    if (owner !== undefined) throw badInput("--owner has no effect on episodes, which name their own.", "owner");
    return auditEpisodes(whole, skipContract);
  }
  if (skipContract)
    throw badInput("--skip-contract leaves nothing to check, except in a file of episodes.", "skip-contract");
  const scratch = new Authority(new MemoryLog());
  for await (const _batch of ingest(scratch, "file", whole, { policy: given({ owner }) }));
  return auditStream(scratch, "file", source.name).finally(() => scratch.close());
}

export async function audit(flags: Flags, path?: string): Exit {
  const stream = streamUnlessFile(flags.stream, path);
  if ((stream === undefined) === (path === undefined)) throw badInput("Name one file, or one --stream.");
  const findings = await (stream === undefined
    ? auditFile(path ?? "", flags)
    : withLog(flags, ({ backend }) => auditStream(backend, stream, stream)));
  const { failures, failed, events, pairs, descriptions } = findings;
  const lines = failures.map(({ place, seq, condition, message, also = [] }) =>
    printable(
      `${place}${seq ? `, event ${seq}` : ""}: breaks ${ownChecks[condition] ?? `condition ${[condition, ...also].join(" and ")}`}. ${message}`,
    ),
  );
  const kept = flags.skipContract
    ? "bear out their labels"
    : "keep the contract, and ledger and machine agree at every prefix";
  const passed = [
    `Passed: ${events} events${pairs === undefined ? "" : ` in ${pairs} matched pairs`} ${kept}.`,
    ...(descriptions ? [`In prose, ${descriptions} revokes describe their grant, each with one reading.`] : []),
  ];
  if (flags.json) await printJson({ ok: failed === 0, ...findings });
  else
    await print(
      failed === 0 ? passed : [...lines, ...(failed > lines.length ? [`…and ${failed - lines.length} more.`] : [])],
    );
  return failed === 0 ? 0 : 1;
}
