/** Writes and lists what was minted and withdrawn. It is kept in the log, so a restart and a `copy` keep it. */
import { backoffMs, sleep } from "../../processors/concurrency.ts";
import type { Log } from "../../processors/log/port.ts";
import { publicError } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { type Minted, type TokenQuery, type TokenRecord, tokenStreams, type Withdrawal } from "../../schemas/tokens.ts";

const maxAttempts = 200;
/** So many of the largest records fit the smallest batch of any log. */
const recordsAtOnce = 32;
/** A page that a filter leaves short still ends after this many records. */
const recordsReadForPage = 100_000;

type Kind = TokenRecord["kind"];
type Listed<K extends Kind> = K extends "minted" ? Minted : Withdrawal;

export class TokenRegister {
  private readonly log: Log;
  private readonly gathering: Partial<Record<Kind, { records: TokenRecord[]; done: Promise<void> }>> = {};
  private writing: Promise<unknown> = Promise.resolve();

  constructor(log: Log) {
    this.log = log;
  }

  minted(minted: Minted): Promise<void> {
    return this.append({ kind: "minted", ...minted });
  }

  /** Resolves once no node can still accept the token: by then each has read this, or has stopped answering. */
  async withdraw(withdrawal: Withdrawal): Promise<void> {
    await this.append({ kind: "withdrawn", ...withdrawal });
    await sleep(limits.withdrawalLeaseMs + 20);
  }

  /** `next` is the `after` of the next page, or null at the end. */
  async page<K extends Kind>(
    kind: K,
    { principal, after = 0, limit = 1_000 }: TokenQuery,
    isShown: (listed: Listed<K>) => boolean,
    mostRead = recordsReadForPage,
  ): Promise<{ items: Listed<K>[]; next: number | null }> {
    const [head, items] = [await this.log.head(tokenStreams[kind]), [] as Listed<K>[]];
    let next = after;
    for await (const { records } of after > head ? [] : this.log.read(tokenStreams[kind], after)) {
      for (const { kind: _kind, ...fields } of records) {
        if (items.length === limit || next - after === mostRead) return { items, next };
        const listed = fields as Listed<K>;
        if ((principal === undefined || listed.principal === principal) && isShown(listed)) items.push(listed);
        next++;
      }
    }
    return { items, next: null };
  }

  /** Records that arrive while an append is under way share the next one. */
  private append(record: TokenRecord): Promise<void> {
    const { kind } = record;
    let group = this.gathering[kind];
    if (group === undefined || group.records.length === recordsAtOnce) {
      const records: TokenRecord[] = [];
      const done = this.writing.then(() => {
        if (this.gathering[kind]?.records === records) this.gathering[kind] = undefined;
        return this.write(tokenStreams[kind], records);
      });
      this.writing = done.catch(() => {});
      group = { records, done };
      this.gathering[kind] = group;
    }
    group.records.push(record);
    return group.done;
  }

  private async write(stream: string, records: TokenRecord[]): Promise<void> {
    for (let attempt = 0; attempt < maxAttempts; attempt++) {
      if (await this.log.append(stream, await this.log.head(stream), records)) return;
      await sleep(backoffMs(attempt, 2, 40));
    }
    throw publicError("UNAVAILABLE", "Other writers kept the list of tokens busy. Try again.");
  }
}
