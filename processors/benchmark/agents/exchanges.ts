import { hash } from "node:crypto";
import type { RunRecord } from "../../../schemas/benchmark/run-records.ts";
import { type Log, noStream } from "../../log/port.ts";
import { AgentFailure } from "../evaluated-agent.ts";

export class NotRecorded extends AgentFailure {}

export interface ExchangeUse {
  replayOnly: boolean;
  /** The episode was streamed a moment ago, so there is no stored reply to look for. An append finds one if there is. */
  isNew: boolean;
  commitTurn?: () => Promise<void>;
}

/**
 * One episode's requests and replies. A reply is durable before it is used, so a request that has finished is never
 * made again: not on resume, and not by another cell that would ask the very same.
 */
export class Exchanges {
  private readonly log: Log;
  private readonly stream: string;
  private readonly use: ExchangeUse;
  private readonly replies = new Map<string, string>();
  private head: number | null = null;

  constructor(log: Log, stream: string, use: ExchangeUse) {
    this.log = log;
    this.stream = stream;
    this.use = use;
    if (use.isNew) this.head = noStream;
  }

  /** The reply, and the key under which it is stored. Equal requests of another `draw` are made afresh. Calls must not overlap. */
  async reply<T>(request: string, send: () => Promise<T>, draw = ""): Promise<[reply: T, key: string]> {
    const key = hash("sha256", request + draw);
    if (this.head === null) await this.readOn();
    if (!this.replies.has(key)) {
      if (this.use.replayOnly) throw new NotRecorded("No reply to this request is stored.");
      const record: RunRecord<"exchange"> = { kind: "exchange", key, request, reply: JSON.stringify(await send()) };
      await this.use.commitTurn?.();
      // Where two workers made the same request, the reply that was stored first counts for both.
      while (!this.replies.has(key)) {
        if (await this.log.append(this.stream, this.head ?? noStream, [record])) this.keep(record);
        else await this.readOn();
      }
    }
    return [JSON.parse(this.replies.get(key) as string) as T, key];
  }

  private async readOn(): Promise<void> {
    this.head ??= noStream;
    if ((await this.log.head(this.stream)) === this.head) return;
    for await (const { records } of this.log.read(this.stream, this.head + 1)) {
      for (const record of records) this.keep(record as RunRecord<"exchange">);
    }
  }

  private keep({ key, reply }: RunRecord<"exchange">): void {
    if (!this.replies.has(key)) this.replies.set(key, reply);
    this.head = (this.head ?? noStream) + 1;
  }
}
