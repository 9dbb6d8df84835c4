import { publicError } from "../../schemas/errors.ts";
import { backoffMs, sleep } from "../concurrency.ts";

/** What one try gives when another writer's append came first. */
export const versionConflict = Symbol("versionConflict");

const maxAttempts = 500;

/**
 * Optimistic concurrency: `tryAppend` decides and appends at the version that it has read, and after a conflict it is
 * run again, to read on and decide anew. `what` names the stream in the refusal.
 */
export async function retryOnConflict<T>(
  what: string,
  tryAppend: (attempt: number) => Promise<T | typeof versionConflict>,
): Promise<T> {
  for (let attempt = 0; attempt < maxAttempts; attempt++) {
    const result = await tryAppend(attempt);
    if (result !== versionConflict) return result;
    if (attempt > 1) await sleep(backoffMs(attempt - 2, 2, 40));
  }
  throw publicError("UNAVAILABLE", `Other writers kept ${what} busy. Try again.`);
}
