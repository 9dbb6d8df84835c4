import { evolve } from "../../../projections/ledger/rules/events.ts";
import { LedgerState } from "../../../projections/ledger/state.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import { inSlices, TimeSlicer } from "../../concurrency.ts";
import type { Log } from "../../log/port.ts";
import type { HistoryIndex } from "./history-index.ts";

interface Source {
  log: Log;
  index: HistoryIndex | null;
  closing: AbortSignal;
}

/** A node that starts from a snapshot may lack the index of what came before it. This fills that in from the log. */
export class IndexFiller {
  private readonly source: Source;
  private readonly stream: string;
  private readonly state: LedgerState;
  private filling: Promise<void> | null = null;

  constructor(source: Source, stream: string, state: LedgerState) {
    this.source = source;
    this.stream = stream;
    this.state = state;
  }

  /** Resolves once the index holds all that has left the state's memory. Callers share one pass over the log. */
  fill(): Promise<void> {
    this.filling ??= this.replay().finally(() => {
      this.filling = null;
    });
    return this.filling;
  }

  private isComplete(): boolean {
    const { seal } = this.state.history;
    return seal === null || this.source.index?.holds(this.stream, seal) === true;
  }

  private async replay(): Promise<void> {
    const { log, index, closing } = this.source;
    if (index === null || this.isComplete()) return;
    const scratch = new LedgerState(this.state.policy, index.archiveOf(this.stream), { seed: this.state.seed });
    const slicer = new TimeSlicer();
    do {
      for await (const { records } of log.read(this.stream, scratch.head + 1)) {
        for (const { event, verdict } of records as Entry[]) evolve(scratch, event, verdict);
        scratch.commit();
        await inSlices(scratch.archiveInSteps());
        await slicer.pause();
        if (closing.aborted) throw new ResidualAuthError("UNAVAILABLE", "The log has been closed.");
      }
    } while (scratch.head < this.state.head);
    if (!this.isComplete()) {
      throw new ResidualAuthError(
        "UNAVAILABLE",
        `The index ${index.options.path} could not be filled from the log. Try again.`,
      );
    }
  }
}
