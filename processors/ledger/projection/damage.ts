import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Log } from "../../log/port.ts";

export function damaged(log: Log, stream: string, cause: string): ResidualAuthError {
  return new ResidualAuthError("DAMAGED", `Stream ${quote(stream)} of the log ${log.name} is damaged: ${cause}.`);
}
