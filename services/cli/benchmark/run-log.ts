import type { Backend } from "../../../processors/ledger/backend.ts";
import type { Log } from "../../../processors/log/port.ts";
import { must } from "../../../schemas/errors.ts";
import { RemoteRunLog } from "../../benchmark/remote-run-log.ts";
import { type Globals, type LogUse, withLog } from "../context.ts";

export interface RunConnection {
  backend: Backend;
  /** Through a service, only the runs' part of it. */
  log: Log;
}

/** As `withLog`, for commands that read or write the records of runs. */
export function withRunLog<T>(
  flags: Globals,
  work: (connection: RunConnection) => Promise<T>,
  use?: LogUse,
): Promise<T> {
  return withLog(
    flags,
    ({ backend, log, transport }) => work({ backend, log: log ?? new RemoteRunLog(must(transport)) }),
    use,
  );
}
