/**
 * Requests and their answers. An answer is decided by one append to the requests' stream, so two at once give one
 * result. Its grants follow in the ledger, and whoever finds them missing after a crash issues them.
 */

import { randomBytes } from "node:crypto";
import QuickLRU from "quick-lru";
import {
  approversOf,
  grantEventOf,
  lackingNeeds,
  needsOf,
  planApproval,
} from "../../../projections/ledger/approvals/grants.ts";
import { isOpen, type KnownRequest, requestView, stateOf } from "../../../projections/ledger/approvals/request-view.ts";
import type { Moment } from "../../../projections/ledger/grant.ts";
import { timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { decide } from "../../../projections/ledger/rules/events.ts";
import { sealOf } from "../../../projections/ledger/rules/seal.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { badInput, must, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import { onlyFields } from "../../../schemas/ledger/query.ts";
import {
  type Answered,
  type AnswerView,
  type Opened,
  type RequestView,
  requestStream,
} from "../../../schemas/ledger/requests.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { defaultQuotas } from "../../../schemas/quotas.ts";
import { linkSignals, TimeSlicer } from "../../concurrency.ts";
import type { Log } from "../../log/port.ts";
import { type AnchorStore, StreamClock } from "../../stream-clock.ts";
import type { Answering, ApprovalService, Writer } from "../backend.ts";
import { requireRoomUnder } from "../grant-quota.ts";
import { type Meter, metering } from "../meter.ts";
import type { Projection } from "../projection/projection.ts";
import { type ParsedRequest, parseNote, parseRequest } from "./parse-request.ts";
import { RequestBook } from "./request-book.ts";

/** What approvals need of an authority. */
export interface Ledgers {
  log: Log;
  clock: (() => number) | undefined;
  anchorsOf(name: string): AnchorStore | undefined;
  closing: AbortSignal;
  /** With every append that was acknowledged before the call. */
  fresh(stream: string): Promise<Projection>;
  appendPlanned(
    stream: string,
    plan: (state: LedgerState, now: number) => GrantEvent[],
    writer: Writer,
  ): Promise<Verdict[]>;
}

/** Who asks, where that is not the actor: the principal of the token, and the one whose bound it counts against. */
export interface Filer {
  principal: string | null;
  account?: string;
  meter?: Meter;
}

/** Whose business a request must be. Without one, all are shown. */
export interface Viewer {
  principal: string;
  /** It sees only the calls that are made for this person. */
  via?: string;
  mayAnswer: boolean;
  /** A gate makes calls in any name, and must be able to read what was approved for one. */
  standsForAnyActor?: boolean;
}

/** A ledger and its requests, each with its own time. */
interface Present {
  state: LedgerState;
  /** The moment of the next event, at which an approval would be granted. */
  now: Moment;
  nowMs: number;
}

/** The credential to name beside an answer, where it is not the answerer's own. */
const credentialOf = ({ writtenBy }: Writer, by: string, { policy }: LedgerState): string | undefined =>
  by === policy.owner ? undefined : writtenBy;

const conflict = (message: string): ResidualAuthError => new ResidualAuthError("CONFLICT", message);

function notFound(id: string): ResidualAuthError {
  return new ResidualAuthError(
    "NOT_FOUND",
    `There is no request ${quote(id)} for you. One that is closed is kept for an hour.`,
  );
}

export class Approvals implements ApprovalService {
  /** Told of each request and each answer that this process records. */
  readonly listeners = new Set<(stream: string, request: RequestView) => void>();
  readonly books = new QuickLRU<string, RequestBook>({ maxSize: 2_000 });
  private readonly ledgers: Ledgers;

  constructor(ledgers: Ledgers) {
    this.ledgers = ledgers;
  }

  async ask(stream: string, input: unknown, filer: Filer = { principal: null }, viewer?: Viewer): Promise<RequestView> {
    const parsed = parseRequest(input);
    const digest = sealOf(parsed.call);
    const book = await this.bookOf(stream);
    let earlier: KnownRequest | undefined;
    const opened = await book.write(async () => {
      const same = [...book.known.values()].filter(
        ({ opened }) => opened.digest === digest && opened.sealed === parsed.sealed,
      );
      for (const known of same) await this.finishApproval(stream, known);
      return this.read(stream, book, (present) => {
        const { state, now, nowMs } = present;
        earlier = same.find((known) => ["open", "approved"].includes(stateOf(state, known, now, nowMs)));
        return earlier
          ? null
          : metering(filer.meter, state.effort)(() => this.newRequest(present, book, parsed, digest, filer));
      });
    });
    const known = opened ? { opened } : must(earlier);
    return this.read(stream, book, (present) => {
      const view = this.shown(present, known, viewer) ?? requestView(present.state, known, present.now, present.nowMs);
      if (opened) this.announce(stream, present, known);
      return view;
    });
  }

  /** The open requests, oldest first. With `for`, those that this principal can answer. */
  async list(stream: string, query: { for?: string } = {}, viewer?: Viewer): Promise<{ requests: RequestView[] }> {
    const approver = onlyFields(query, ["for"]).for == null ? undefined : parseName(query.for, "for");
    const book = await this.bookOf(stream);
    await book.refresh();
    return this.read(stream, book, async (present) => {
      const [requests, slicer]: [RequestView[], TimeSlicer] = [[], new TimeSlicer()];
      for (const known of book.open()) {
        const isListed = approver === undefined || planApproval(present.state, known.opened, approver, present.now);
        const view = isListed && this.shown(present, known, viewer);
        if (view && view.state === "open") requests.push(view);
        await slicer.pause();
      }
      return { requests };
    });
  }

  /** One request. While it is open, this waits up to `waitMs` for its answer. */
  async get(stream: string, id: string, waitMs = 0, signal?: AbortSignal, viewer?: Viewer): Promise<RequestView> {
    const book = await this.bookOf(stream);
    const endMs = performance.now() + Math.min(waitMs, limits.requestPollMs);
    for (;;) {
      await book.refresh();
      const { position } = book;
      const known = book.known.get(parseName(id, "request"));
      if (known === undefined) throw notFound(id);
      // The answer may be read while this waits for the ledger, and its grants would then look missing.
      const seen = { ...known };
      await this.finishApproval(stream, seen);
      const view = await this.read(stream, book, (present) => this.shown(present, seen, viewer));
      if (view === null) throw notFound(id);
      const leftMs = Math.min(endMs - performance.now(), view.expires - book.clock.now() + 1);
      if (view.state !== "open" || leftMs <= 0 || signal?.aborted || this.ledgers.closing.aborted) return view;
      const stop = linkSignals(signal, this.ledgers.closing);
      const timer = setTimeout(() => stop.abort(), leftMs);
      await book.changed(position, stop.signal).finally(() => {
        clearTimeout(timer);
        stop.release();
      });
    }
  }

  async answer(
    stream: string,
    id: string,
    answering: Answering,
    input: unknown = {},
    writer: Writer = {},
  ): Promise<AnswerView> {
    const fields = onlyFields(input, ["by", "note"]);
    const note = parseNote(fields.note);
    const book = await this.bookOf(stream);
    let known: KnownRequest | undefined;
    const recorded = await book.write(() =>
      this.read(stream, book, ({ state, now, nowMs }): Answered | null => {
        const by = parseName(fields.by ?? state.policy.owner, "by");
        known = book.known.get(parseName(id, "request"));
        if (known === undefined) throw notFound(id);
        const { opened, answered } = known;
        // A repeat of an answer whose reply was lost.
        if (answered?.by === by && answered.grants.length > 0 === (answering === "approve")) return null;
        const grants = planApproval(state, opened, by, now, randomBytes(4).toString("hex"));
        if (grants === null && answered?.by !== by) {
          const rule =
            "Only someone who could grant the call from their own authority can, and never the asker or those below it.";
          throw new ResidualAuthError("FORBIDDEN", `${quote(by)} cannot answer request ${id}. ${rule}`);
        }
        if (answered)
          throw conflict(
            `Request ${id} was already ${answered.grants.length > 0 ? "approved" : "declined"} by ${quote(answered.by)}.`,
          );
        if (!isOpen(known, nowMs)) throw conflict(`Request ${id} has lapsed.`);
        // Once it is recorded, its grants must be issued whatever the quota.
        if (writer.meter && answering === "approve") requireRoomUnder(state, must(grants), now, writer.meter.payer);
        return {
          type: "answered",
          request: opened.request,
          t: nowMs,
          by,
          grants: answering === "approve" ? must(grants) : [],
          note,
          written_by: credentialOf(writer, by, state),
        };
      }),
    );
    const settled = { opened: must(known).opened, answered: recorded ?? must(known?.answered) };
    await this.finishApproval(stream, settled);
    return this.read(stream, book, (present) => {
      const verdicts = settled.answered.grants.flatMap(({ grant_id, parent }): Verdict[] => {
        const grant = present.state.grants.find(grant_id, present.now.at);
        return grant === null ? [] : [{ seq: grant.seq, t: grant.t, outcome: "accepted", parent }];
      });
      if (recorded) this.announce(stream, present, settled);
      return { ...must(this.shown(present, settled)), verdicts };
    });
  }

  /** The actors of the requests that are open or approved. */
  async askers(stream: string): Promise<Set<string>> {
    const book = await this.bookOf(stream);
    await book.refresh();
    const approved = [...book.known.values()].filter(({ answered }) => answered?.grants.length);
    return new Set([...book.open(), ...approved].map(({ opened }) => opened.call.actor));
  }

  /**
   * For an offboarding: declines these actors' open requests, and gives their ids. Approvals whose grants are yet to be
   * issued get them now, so that the caller's next look at the ledger finds all that it must revoke.
   */
  async closeAll(
    stream: string,
    whose: { actors: ReadonlySet<string>; via?: string },
    by: string,
    writer: Writer,
  ): Promise<string[]> {
    const book = await this.bookOf(stream);
    const isTheirs = ({ opened: { call } }: KnownRequest): boolean =>
      whose.actors.has(call.actor) && (whose.via === undefined || whose.via === call.via);
    const closed: string[] = [];
    while (closed.length < limits.openRequestsOfStream) {
      let known: KnownRequest | undefined;
      const answered = await book.write(async (): Promise<Answered | null> => {
        known = book.open().find(isTheirs);
        if (known === undefined) return null;
        const written_by = credentialOf(writer, by, (await this.ledgers.fresh(stream)).state);
        const note = "Its asker was offboarded.";
        return {
          type: "answered",
          request: known.opened.request,
          t: book.clock.now(),
          by,
          grants: [],
          note,
          written_by,
        };
      });
      if (answered === null) break;
      closed.push(answered.request);
      await this.read(stream, book, (present) =>
        this.announce(stream, present, { opened: must(known).opened, answered }),
      );
    }
    for (const known of [...book.known.values()].filter(isTheirs)) await this.finishApproval(stream, known);
    return closed;
  }

  /** The ledger is asked first, so that a stream which is not there, or is another node's, gets no book. */
  private async bookOf(stream: string): Promise<RequestBook> {
    const { log, clock, anchorsOf, fresh } = this.ledgers;
    await fresh(stream);
    const book =
      this.books.get(stream) ?? new RequestBook(log, stream, new StreamClock(clock, anchorsOf(requestStream(stream))));
    this.books.set(stream, book);
    return book;
  }

  /** Puts a question to the newest ledger. It may be put twice. */
  private async read<T>(stream: string, book: RequestBook, question: (present: Present) => T | Promise<T>): Promise<T> {
    const projection = await this.ledgers.fresh(stream);
    const { state, clock } = projection;
    return projection.withHistory(() => {
      const time = timeOfNext(null, state.timeAt(state.head), state.policy.clock, clock.now());
      return question({ state, now: { at: state.head, time }, nowMs: book.clock.now() });
    });
  }

  private newRequest(
    { state, now, nowMs: t }: Present,
    book: RequestBook,
    parsed: ParsedRequest,
    digest: string,
    filer: Filer,
  ): Opened {
    const { call, sealed, ttlMs, note } = parsed;
    const unknown = needsOf(call).find(({ action }) => state.actions.rankOf(action, now.at) === undefined);
    if (unknown) throw badInput(`${quote(unknown.action)} is no known action, so nobody can approve it.`, "action");
    const lacking = lackingNeeds(state, call, now);
    if (lacking.length === 0) throw conflict(`${quote(call.actor)} may make this call already.`);
    if (lacking.length > limits.requestNeeds)
      throw badInput(`A request asks for at most ${limits.requestNeeds} needs.`, "also");
    const [open, account] = [book.open(), filer.account ?? call.actor];
    const most = (filer.meter?.payer.quotas ?? defaultQuotas)["open-requests"];
    if (open.filter(({ opened }) => opened.account === account).length >= most)
      throw conflict(`${quote(account)} has ${most} open requests, which is the most. Wait for an answer.`);
    if (open.length >= limits.openRequestsOfStream)
      throw conflict(`This stream has ${count(open.length)} open requests, which is the most.`);
    const request = `r${book.position + 1}-${randomBytes(4).toString("hex")}`;
    const stamp = { t, expires: t + ttlMs, at: now.at, filed_by: filer.principal, account };
    const opened: Opened = { type: "opened", request, ...stamp, call, digest, sealed, lacking, note };
    if (approversOf(state, opened, now).length > 0) return opened;
    throw conflict(`Nobody could grant this call from authority that comes through ${quote(call.via)}.`);
  }

  /** Issues an approval's grants, all or none, unless they are there. Their parents and ends were fixed by the answer. */
  private async finishApproval(stream: string, { opened, answered }: KnownRequest): Promise<void> {
    if (!answered?.grants.length) return;
    const isIssued = ({ grants }: LedgerState, at: number): boolean =>
      grants.find(must(answered.grants[0]).grant_id, at) !== null;
    const current = await this.ledgers.fresh(stream);
    if (await current.withHistory(() => isIssued(current.state, current.state.head))) return;
    const writer = { writtenBy: answered.written_by };
    await this.ledgers.appendPlanned(
      stream,
      (state, nowMs) => {
        if (isIssued(state, state.applied)) return [];
        const t = timeOfNext(null, state.timeAt(state.applied), state.policy.clock, nowMs);
        const events = answered.grants.map((planned) => grantEventOf(state, opened, answered.by, planned));
        return events.every((event) => decide(state, event, t).outcome === "accepted") ? events : [];
      },
      writer,
    );
  }

  /** Null when it is none of the viewer's business. An asker is not told the names of those who could answer. */
  private shown({ state, now, nowMs }: Present, known: KnownRequest, viewer?: Viewer): RequestView | null {
    const { opened, answered } = known;
    const answers = (name: string): boolean => answered?.by === name || planApproval(state, opened, name, now) !== null;
    const isApprover = viewer === undefined || (viewer.mayAnswer && answers(viewer.principal));
    const isAsker = viewer?.standsForAnyActor || [opened.call.actor, opened.filed_by].includes(viewer?.principal ?? "");
    if (!isApprover && !(isAsker && (viewer?.via === undefined || viewer.via === opened.call.via))) return null;
    const view = requestView(state, known, now, nowMs);
    return isApprover && view.state === "open" ? { ...view, approvers: approversOf(state, opened, now) } : view;
  }

  private announce(stream: string, present: Present, known: KnownRequest): void {
    for (const listener of this.listeners) listener(stream, must(this.shown(present, known)));
  }
}
