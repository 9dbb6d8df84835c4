/** The tasks that one connection's calls have become. A task is its call going on, under the same authority. */
import type { CallResult } from "../../../schemas/ledger/optional-fields.ts";
import { limits } from "../../../schemas/limits.ts";
import type { RawJson } from "../mapping/raw-json.ts";
import type { Attempt } from "./authority.ts";

const endings = new Map<string | undefined, CallResult>([
  ["completed", "done"],
  ["failed", "failed"],
  ["cancelled", "cancelled"],
]);

export interface Task {
  id: string;
  attempt: Attempt;
  /** Fires when it is seen to end, with the result as its reason. */
  ended: AbortController;
}

/** The task in a call's answer, as either revision gives it. */
export function taskIn(result: RawJson | undefined): RawJson | undefined {
  const task = result?.member("resultType")?.text === "task" ? result : result?.member("task");
  return task?.member("taskId")?.kind === "text" ? task : undefined;
}

export class Tasks {
  private readonly byId = new Map<string, Task>();

  get(id: string | undefined): Task | undefined {
    return id === undefined ? undefined : this.byId.get(id);
  }

  /** Those that have ended are kept while there is room, so that their results can be fetched. */
  add(id: string, attempt: Attempt): Task {
    const task = { id, attempt, ended: new AbortController() };
    this.byId.get(id)?.ended.abort("failed");
    this.byId.set(id, task);
    for (const [oldest, { ended }] of this.byId) {
      if (this.byId.size <= limits.gateOpenRequests) break;
      if (ended.signal.aborted) this.byId.delete(oldest);
    }
    return task;
  }

  /** Takes in what a server says of a task. False when the task is none of this connection's, or its authority ended. */
  see(state: RawJson | undefined): boolean {
    const task = this.get(state?.member("taskId")?.text);
    const ending = endings.get(state?.member("status")?.text);
    if (ending) task?.ended.abort(state?.at("result", "isError")?.source === "true" ? "failed" : ending);
    return task !== undefined && task.ended.signal.reason !== "revoked";
  }
}
