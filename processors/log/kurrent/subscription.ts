/** What catch-up and persistent subscriptions share: neither has a deadline, and silence looks like no news. */
import type { Readable } from "node:stream";
import { linkSignals } from "../../concurrency.ts";
import type { Cluster } from "./cluster.ts";
import type { Connection } from "./connection.ts";

type ServerSubscription = Readable & { unsubscribe(): Promise<void> };

export interface Subscription {
  /** Fires when the server ends it, its connection is replaced, or the caller's signal fires. */
  ended: AbortSignal;
  close(): void;
}

/** Resolves once the server has confirmed the subscription, and rejects if it does not in time. */
export function subscribe(
  cluster: Cluster,
  signal: AbortSignal,
  start: (connection: Connection) => ServerSubscription,
  onRefusal: (error: unknown) => never,
): Promise<Subscription> {
  return cluster.call((connection) =>
    new Promise<Subscription>((resolve, reject) => {
      const stream = start(connection);
      const end = linkSignals(signal, connection.closed);
      const subscription = { ended: end.signal, close: () => end.abort() };
      const finish = (): void => {
        end.release();
        stream.unsubscribe().catch(() => {});
        resolve(subscription);
      };
      const fail = (error: unknown): void => {
        reject(error);
        end.abort();
      };
      stream.on("confirmation", () => resolve(subscription)).on("error", fail);
      stream.on("end", () => fail(new Error("the server ended the subscription"))).resume();
      if (end.signal.aborted) finish();
      else end.signal.addEventListener("abort", finish);
    }).catch(onRefusal),
  );
}

/** The time until a quiet subscription is next put to the test. All fall due together, and so share one marker. */
export function untilNextProbeMs({ settings }: Cluster): number {
  return settings.defaultDeadline - (Math.floor(performance.now()) % settings.defaultDeadline);
}
