/** How calls ended, written to the log in batches so that no call waits for it. */
import { Semaphore } from "../../../processors/concurrency.ts";
import type { Backend } from "../../../processors/ledger/backend.ts";
import { hasCode, messageOf } from "../../../schemas/errors.ts";
import type { EventInput } from "../../../schemas/ledger/event.ts";
import { limits } from "../../../schemas/limits.ts";
import { newIdempotencyKey } from "../../client/idempotency-key.ts";

const gatherMs = 250;
const retryMs = 2_000;
/** With the longest texts, this still fits one request to a service. */
const batchSize = 200;

export type ResultFields = Omit<EventInput<"status">, "type">;

export function resultEvent(fields: ResultFields): EventInput<"status"> {
  return { ...fields, type: "status", text: fields.text.slice(0, limits.noteChars).toWellFormed() };
}

export class CallResults {
  private readonly backends: readonly Backend[];
  private readonly stream: string;
  private readonly warn: (text: string) => void;
  private readonly unsent: EventInput<"status">[] = [];
  private readonly sending = new Semaphore();
  private timer: NodeJS.Timeout | undefined;
  private lost = 0;

  /** A later backend is tried when an earlier one's token has ended, as a sub-agent's does with its grant. */
  constructor(backends: readonly Backend[], stream: string, warn: (text: string) => void) {
    this.backends = backends;
    this.stream = stream;
    this.warn = warn;
  }

  add(fields: ResultFields): void {
    // With a key, a batch whose answer was lost is not recorded twice.
    if (this.unsent.length < limits.gateUnsentResults)
      this.unsent.push(resultEvent({ ...fields, id: newIdempotencyKey() }));
    else this.lost++;
    this.flushIn(gatherMs);
  }

  /** Never rejects. What cannot be written now is tried again, unless this is the `last` time. */
  flush(last = false): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return this.sending.run(async () => {
      let cause = "Too many were waiting for the log.";
      while (this.unsent.length > 0) {
        const batch = this.unsent.slice(0, batchSize);
        try {
          await this.append(batch);
          this.unsent.splice(0, batch.length);
        } catch (error) {
          const mayPass = hasCode(error, "UNAVAILABLE", "RATE_LIMITED");
          if (mayPass && !last) return this.flushIn(retryMs);
          this.lost += this.unsent.splice(0, mayPass ? Infinity : batch.length).length;
          cause = messageOf(error);
        }
      }
      if (this.lost > 0) this.warn(`Calls whose end was not recorded: ${this.lost}. ${cause}`);
      this.lost = 0;
    });
  }

  private flushIn(ms: number): void {
    this.timer ??= setTimeout(() => this.flush(), ms).unref();
  }

  private async append(batch: readonly EventInput[]): Promise<void> {
    for (const backend of this.backends) {
      try {
        await backend.append(this.stream, batch);
        return;
      } catch (error) {
        if (backend === this.backends.at(-1) || !hasCode(error, "UNAUTHENTICATED")) throw error;
      }
    }
  }
}
