import { Notifier } from "../../processors/concurrency.ts";
import type { GuardContext } from "../../processors/ledger/guard/claim.ts";
import type { Stream } from "../../processors/ledger/stream/stream.ts";
import { continueTrace, traceIdIn } from "../../processors/tracing.ts";
import { badInput } from "../../schemas/errors.ts";
import type { Mapped, ToolMap } from "./map.ts";
import { PathLocks } from "./path-locks.ts";
import { applyEdits, type RawJson } from "./raw-json.ts";

/** A server says nothing when it has stopped a cancelled call, so the call's paths stay locked this much longer. */
const lockAfterCancelMs = 1_000;

export interface ToolCall {
  message: RawJson;
  /** Fires when the call is answered or given up, with which of the two as its reason. */
  closed: AbortSignal;
  /** Sends the server the message as it was checked. The signal fires if its authority ends. */
  forward(bytes: Buffer, authority: AbortSignal): void;
}

const fingerprint = ({ needs, paths }: Mapped): string => JSON.stringify([needs, paths]);

/** Maps each tool call, and commits it for one principal. */
export class ToolCalls {
  readonly map: ToolMap;
  private readonly stream: Stream;
  private readonly actor: string;
  private readonly locks = new PathLocks();

  constructor(map: ToolMap, stream: Stream, actor: string) {
    this.map = map;
    this.stream = stream;
    this.actor = actor;
  }

  /** Resolves when the call is closed, and rejects when it is refused. */
  async run({ message, closed, forward }: ToolCall): Promise<void> {
    const params = message.member("params");
    const mapNow = (): Mapped => this.map.map(params?.member("name")?.text, params?.member("arguments"));
    // A task's work would go on unwatched after its answer. Without the field, a server runs the call as usual.
    const withoutTask = params?.member("task") ? params.keeping(({ key }) => key !== "task") : [];
    let mapped = mapNow();
    while (this.locks.conflicts(mapped.paths)) {
      await this.locks.released.next(closed);
      if (closed.aborted) return;
      mapped = mapNow();
    }
    const unlock = this.locks.lock(mapped.paths);
    let forwarded = false;
    const pass = ({ signal }: GuardContext): Promise<void> | undefined => {
      if (closed.aborted) return undefined;
      if (mapped.paths.length > 0 && fingerprint(mapNow()) !== fingerprint(mapped)) {
        throw badInput("A path of this call changed while it was being checked. Try again.");
      }
      forwarded = true;
      forward(applyEdits(message.bytes, [...mapped.edits, ...withoutTask]), signal);
      return new Notifier().next(closed);
    };
    const meta = params?.member("_meta");
    const carrier = { traceparent: meta?.member("traceparent")?.text, tracestate: meta?.member("tracestate")?.text };
    const trace_id = traceIdIn(carrier);
    const needs = mapped.needs.map((need) => ({ ...need, actor: this.actor, ...(trace_id && { trace_id }) }));
    try {
      await continueTrace(carrier, this.stream.guard(pass, needs));
    } finally {
      if (forwarded && closed.reason !== "answered") setTimeout(unlock, lockAfterCancelMs).unref();
      else unlock();
    }
  }
}
