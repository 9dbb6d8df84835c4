/** What an MCP client may be told of a failure. Addresses, commands and files of the gate's are for its operator. */
import { messageOf, publicErrorOf, ResidualAuthError } from "../../../schemas/errors.ts";

/** A failure whose message was written for the client. */
export class ClientFault extends Error {}

/** The error as the client may read it. `warn` gets whatever that leaves out, such as a system error's file name. */
export function forClient(error: unknown, warn: (text: string) => void): Error {
  if (error instanceof ClientFault) return error;
  const told =
    error instanceof ResidualAuthError
      ? publicErrorOf(error)
      : new ClientFault("The gate has met a fault of its own. The operator is told why.");
  if (told !== error) warn(messageOf(error));
  return told;
}
