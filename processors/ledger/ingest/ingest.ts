/** Checks a whole file, then appends it in batches, each of which records how far the file has come. */

import { applyBatch } from "../../../projections/ledger/rules/apply-batch.ts";
import { LedgerState } from "../../../projections/ledger/state.ts";
import { badInput, hasCode, located, messageOf, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { DateOptions } from "../../../schemas/files/dates.ts";
import type { Row } from "../../../schemas/files/json.ts";
import { eventOfRow, type FileFormat, policyOfRow, type ReadOptions, readRows } from "../../../schemas/files/read.ts";
import type { Source } from "../../../schemas/files/text.ts";
import { type Event, plainEvent, variableChars } from "../../../schemas/ledger/event.ts";
import { type Policy, type PolicyInput, parsePolicy, policyDifference } from "../../../schemas/ledger/policy.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Progress, StreamInfo } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { splitWhenTooLarge } from "../../log/split-batch.ts";
import type { Backend } from "../backend.ts";
import { OrderCheck } from "./order-check.ts";
import { type GrantRow, parentsFirst } from "./parents-first.ts";
import { type Part, Spool } from "./spool.ts";

/** Large enough that an fsync is a small share of a batch, small enough that its objects die young. */
const partEvents = 2_000;
const partChars = 200_000;

export interface IngestOptions extends DateOptions, ReadOptions {
  format?: FileFormat;
  /** Fields of the policy, from flags. */
  policy?: Partial<PolicyInput>;
  resume?: boolean;
  /** Give the verdicts, and record nothing. */
  dryRun?: boolean;
  onChecked?: (events: number) => void;
}

export interface Ingested {
  verdicts: Verdict[];
  lines: number[];
  done: number;
  total: number;
}

/** The policy comes from the stream, the file or the flags, and all that are given must agree. */
function settlePolicy(
  first: Row | undefined,
  info: StreamInfo | null,
  flags: Partial<PolicyInput>,
  file: string,
): Policy {
  const place = `${file} line ${first?.line}`;
  let own: Policy | null = null;
  try {
    const fields = policyOfRow(first?.value);
    own = fields && parsePolicy(fields);
  } catch (error) {
    throw located(error, place);
  }
  const known = info?.policy ?? own;
  if (known === null && flags.owner === undefined) {
    throw badInput(`The stream does not exist, and ${file} does not begin with a policy. Pass --owner.`, "owner");
  }
  const flagged = parsePolicy({ ...known, ...flags });
  const policy = known ?? flagged;
  for (const [source, other] of [
    [place, own],
    ["The flags", flagged],
  ] as const) {
    const field = other && policyDifference(other, policy);
    if (!field) continue;
    const has = `${info ? `stream ${quote(info.stream)}` : "the file's policy"} has ${quote(policy[field])}`;
    throw badInput(`${source}: the policy's "${field}" is ${quote(other[field])}, but ${has}.`, field);
  }
  return policy;
}

/** How many of the file's events to pass over. */
function resumePoint(info: StreamInfo | null, file: string, name: string, resume: boolean): number {
  const unfinished = (info?.ingests ?? []).filter(({ done, total }) => done < total);
  const own = info?.ingests.find((progress) => progress.file === file);
  const stopped = (progress: Progress): string =>
    `stopped after ${count(progress.done)} of ${count(progress.total)} events`;
  if (!resume && own && unfinished.includes(own)) {
    throw badInput(`An ingest of ${name} into this stream ${stopped(own)}. Pass --resume to finish it.`);
  }
  if (resume && !own && unfinished[0]) {
    throw badInput(
      `${name} is not the file whose ingest ${stopped(unfinished[0])}. --resume needs that file, unchanged.`,
    );
  }
  return resume ? (own?.done ?? 0) : 0;
}

function eventOf(row: Row, { clock }: Policy, source: Source, options: DateOptions): Event {
  try {
    return eventOfRow(row.value, clock, options);
  } catch (error) {
    throw located(error, `${source.name} line ${row.line}`);
  }
}

async function check(
  backend: Backend,
  stream: string,
  source: Source,
  options: IngestOptions,
  spool: Spool,
): Promise<{ policy: Policy; skip: number; info: StreamInfo | null }> {
  const info = await backend.info(stream).catch((error: unknown) => {
    if (hasCode(error, "NOT_FOUND")) return null;
    throw error;
  });
  // Where the file may be one that is partly in, its order is checked once its digest says how much.
  const checkLater = (info?.ingests ?? []).some(({ done, total }) => options.resume || done < total);
  let settled: { policy: Policy; order: OrderCheck } | null = null;
  const settle = (first?: Row): NonNullable<typeof settled> => {
    const policy = settlePolicy(first, info, options.policy ?? {}, source.name);
    return { policy, order: new OrderCheck(backend, info, policy.clock, source.name) };
  };
  let [part, chars]: [Part, number] = [{ events: [], lines: [] }, 0];
  const flush = async (): Promise<void> => {
    if (!checkLater) await settled?.order.feed(part);
    if (part.events.length > 0) spool.add(part);
    options.onChecked?.(spool.total);
    [part, chars] = [{ events: [], lines: [] }, 0];
  };
  const take = (event: Event, line: number): Promise<void> | undefined => {
    chars += variableChars(event);
    part.events.push(event);
    return part.lines.push(line) === partEvents || chars > partChars ? flush() : undefined;
  };
  /** While a sheet has shown only grants with no `t`, they wait here, and may yet be put in order. */
  let unordered = null as GrantRow[] | null;
  const onSheet = (): void => {
    unordered = [];
  };
  for await (const rows of readRows(source, options.format, { ...options, onSheet })) {
    for (const row of rows) {
      if (settled === null) {
        settled = settle(row);
        if (policyOfRow(row.value)) continue;
      }
      const event = eventOf(row, settled.policy, source, options);
      if (unordered !== null) {
        if (event.type === "grant" && event.t === null && unordered.length < limits.reorderedRows) {
          unordered.push({ event, line: row.line });
          continue;
        }
        for (const earlier of unordered) await take(earlier.event, earlier.line);
        unordered = null;
      }
      const flushing = take(event, row.line);
      if (flushing) await flushing;
    }
  }
  for (const { event, line } of parentsFirst(unordered ?? [], settled?.policy.owner ?? "")) await take(event, line);
  await flush();
  const { policy, order } = settled ?? settle();
  const skip = resumePoint(info, spool.digest(), source.name, options.resume === true);
  for (const later of checkLater ? spool.parts(skip) : []) await order.feed(later);
  return { policy, skip, info };
}

/** Verdicts can make a part too large for one batch. Each batch then records its own progress. */
function appendPart(
  backend: Backend,
  stream: string,
  { events, lines }: Part,
  before: Omit<Progress, "done">,
): AsyncGenerator<Ingested> {
  return splitWhenTooLarge(events, async (batch, offset) => {
    const from = before.from + offset;
    const progress = { ...before, from, done: from + batch.length };
    const verdicts = await backend.appendParsed(stream, batch, { progress });
    return { verdicts, lines: lines.slice(offset, offset + batch.length), done: progress.done, total: before.total };
  });
}

/** The verdicts that the checked events would get. */
async function tryOut(backend: Backend, policy: Policy, info: StreamInfo | null, spool: Spool): Promise<Ingested> {
  const isEmpty = info === null || info.head === 0;
  const most = isEmpty ? limits.reorderedRows : limits.batchEvents;
  if (spool.total > most) {
    throw new ResidualAuthError("TOO_LARGE", `A dry run on this stream takes at most ${count(most)} events.`);
  }
  const parts = [...spool.parts(0)];
  const events = parts.flatMap((part) => part.events);
  const verdicts = isEmpty
    ? applyBatch(new LedgerState(policy), events, Date.now(), () => undefined).verdicts
    : await backend.simulate(
        info.stream,
        events.map((event) => plainEvent(event)),
      );
  return { verdicts, lines: parts.flatMap((part) => part.lines), done: spool.total, total: spool.total };
}

function withAdvice(error: unknown, advice: string): unknown {
  if (!(error instanceof ResidualAuthError)) return error;
  return new ResidualAuthError(error.code, `${messageOf(error)} ${advice}`, { field: error.field, cause: error });
}

/** Yields each batch once it is durable. */
export async function* ingest(
  backend: Backend,
  stream: string,
  source: Source,
  options: IngestOptions = {},
): AsyncGenerator<Ingested> {
  const spool = new Spool();
  let done: number | null = null;
  try {
    const { policy, skip, info } = await check(backend, stream, source, options, spool);
    if (options.dryRun) return yield await tryOut(backend, policy, info, spool);
    await backend.create(stream, policy);
    const [file, total] = [spool.digest(), spool.total];
    done = skip;
    for (const part of spool.parts(skip)) {
      for await (const ingested of appendPart(backend, stream, part, { file, from: done, total })) {
        done = ingested.done;
        yield ingested;
      }
    }
  } catch (error) {
    if (done === null) throw withAdvice(error, "Nothing was recorded.");
    throw withAdvice(
      error,
      `The first ${count(done)} events of ${source.name} are recorded; --resume goes on from there.`,
    );
  } finally {
    spool.close();
  }
}
