/** `residualauth`: the ledger in memory, and on any log. */

import { Connection } from "../../processors/ledger/stream/connection.ts";
import { defaultLog } from "../../processors/log/open.ts";
import { connect } from "./connect.ts";

export { DeniedError } from "../../processors/ledger/guard/claim.ts";
export { currentAuthority } from "../../processors/ledger/guard/current-authority.ts";
export type { Agent, AgentInput, MemoryInput, Situation, ToolCall } from "../../schemas/benchmark/agent.ts";
export { ResidualAuthError } from "../../schemas/errors.ts";
export type * from "../client/public-types.ts";
export { Ledger } from "./ledger.ts";

export interface OpenOptions {
  /** For an `http(s)://` URL. By default `RESIDUALAUTH_TOKEN`. */
  token?: string;
  /** Unix milliseconds, for wall streams. By default `Date.now`. */
  clock?: () => number;
}

/** Opens a log by its file path or URL. By default it is `RESIDUALAUTH_LOG`, or else `.residualauth/log.db`. */
export async function open(
  url: string = process.env.RESIDUALAUTH_LOG || defaultLog,
  options: OpenOptions = {},
): Promise<Connection> {
  return new Connection((await connect(url, { token: options.token, clock: options.clock })).backend);
}
