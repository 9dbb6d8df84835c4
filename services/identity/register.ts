/** Writes and lists what was minted and withdrawn. It is kept in the log, so a restart and a `copy` keep it. */

import { sleep } from "../../processors/concurrency.ts";
import { GroupCommit } from "../../processors/group-commit.ts";
import { retryOnConflict, versionConflict } from "../../processors/log/append-retry.ts";
import type { Log } from "../../processors/log/port.ts";
import { hasCode } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { type Minted, type TokenQuery, type TokenRecord, tokenStreams, type Withdrawal } from "../../schemas/tokens.ts";

/** So many of the largest records fit the smallest batch of any log. */
const recordsAtOnce = 32;
/** A page that a filter leaves short still ends after this many records. */
const recordsReadForPage = 100_000;

type Kind = TokenRecord["kind"];
type Listed<K extends Kind> = K extends "minted" ? Minted : Withdrawal;

/** These streams serve every tenant, so one that has lost its tail is used on as it is. `Withdrawals` mends its loss. */
export async function headOfTokens(log: Log, stream: string): Promise<number> {
  try {
    return await log.head(stream);
  } catch (error) {
    if (!hasCode(error, "DAMAGED") || log.acceptLoss === undefined) throw error;
    log.acceptLoss(stream);
    return log.head(stream);
  }
}

export class TokenRegister {
  private readonly log: Log;
  private readonly appends = { minted: this.appendsOf("minted"), withdrawn: this.appendsOf("withdrawn") };

  constructor(log: Log) {
    this.log = log;
  }

  minted(minted: Minted): Promise<void> {
    return this.appends.minted.add({ kind: "minted", ...minted });
  }

  /** Resolves once no node can still accept the token: by then each has read this, or has stopped answering. */
  async withdraw(withdrawal: Withdrawal): Promise<void> {
    await this.appends.withdrawn.add({ kind: "withdrawn", ...withdrawal });
    await sleep(limits.withdrawalLeaseMs + 20);
  }

  /** Records again what the log has lost. */
  async restore(lost: readonly Withdrawal[]): Promise<void> {
    await Promise.all(lost.map((withdrawal) => this.appends.withdrawn.add({ kind: "withdrawn", ...withdrawal })));
  }

  /** `next` is the `after` of the next page, or null at the end. */
  async page<K extends Kind>(
    kind: K,
    { principal, after = 0, limit = 1_000 }: TokenQuery,
    isShown: (listed: Listed<K>) => boolean,
    mostRead = recordsReadForPage,
  ): Promise<{ items: Listed<K>[]; next: number | null }> {
    const [head, items] = [await headOfTokens(this.log, tokenStreams[kind]), [] as Listed<K>[]];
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

  private appendsOf(kind: Kind): GroupCommit<TokenRecord, void> {
    const stream = tokenStreams[kind];
    return new GroupCommit<TokenRecord, void>({
      send: (records) =>
        retryOnConflict("the list of tokens", async () =>
          (await this.log.append(stream, await headOfTokens(this.log, stream), records)) ? [] : versionConflict,
        ),
      share: () => 1 / recordsAtOnce,
    });
  }
}
