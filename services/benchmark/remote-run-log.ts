import { runStream } from "../../processors/benchmark/stream-names.ts";
import { sleep } from "../../processors/concurrency.ts";
import { type Batch, Log, type StreamHead } from "../../processors/log/port.ts";
import type { LogRecord } from "../../schemas/record.ts";
import type { Transport } from "../client/transport.ts";

const pollMs = 200;

/** The runs' part of a service's log. A batch that is sent twice loses the second time, and is then read back. */
export class RemoteRunLog extends Log {
  readonly name: string;
  private readonly transport: Transport;

  constructor(transport: Transport) {
    super();
    this.name = transport.url;
    this.transport = transport;
  }

  async append(name: string, expected_seq: number, records: readonly LogRecord[]): Promise<boolean> {
    return (await this.transport.json<{ appended: boolean }>("/v1/records", { body: { name, expected_seq, records } }))
      .appended;
  }

  async head(name: string): Promise<number> {
    return (await this.page(name)).head;
  }

  async *read(name: string, from: number): AsyncGenerator<Batch> {
    for (let first = from, head = from; first <= head; ) {
      const page = await this.page(name, first);
      if (page.records.length === 0) return;
      yield { first, records: page.records };
      [first, head] = [first + page.records.length, page.head];
    }
  }

  async waitFor(name: string, seq: number, signal: AbortSignal): Promise<void> {
    while (!signal.aborted && (await this.head(name)) < seq) await sleep(pollMs, signal);
  }

  /** Heads are not fetched, since only the names of runs are wanted of it. */
  async streams(): Promise<StreamHead[]> {
    return (await this.transport.json<{ runs: string[] }>("/v1/runs")).runs.map((run) => ({
      stream: runStream(run),
      head: 0,
    }));
  }

  async ready(): Promise<void> {
    await this.transport.json("/readyz");
  }

  async close(): Promise<void> {}

  private page(name: string, from?: number): Promise<{ head: number; records: LogRecord[] }> {
    return this.transport.json("/v1/records", { query: { name, from } });
  }
}
