/** What KurrentDB's errors mean for a connection, and how they are told to the user. */
import * as esdb from "@eventstore/db-client";
import { status } from "@grpc/grpc-js";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import type { KurrentSettings } from "./settings.ts";

/** Its message is the right that the user lacks. */
export class MissingRightError extends Error {}

function statusOf(error: unknown): status | undefined {
  return error instanceof Error && "code" in error ? (error.code as status) : undefined;
}

/** For a `catch`: the server says only "Access Denied", so the caller says what the call needed. */
export function needing(right: string): (error: unknown) => never {
  return (error) => {
    const denied = error instanceof esdb.AccessDeniedError && statusOf(error) !== status.UNAUTHENTICATED;
    throw denied ? new MissingRightError(right, { cause: error }) : error;
  };
}

function isTooLarge(error: unknown): boolean {
  if (error instanceof esdb.MaxAppendSizeExceededError) return true;
  return statusOf(error) === status.INVALID_ARGUMENT && /Maximum Append Event Size/.test(messageOf(error));
}

/** Whether a working node refused the request itself, so that another connection would do no better. */
export function isRefusal(error: unknown): boolean {
  const refusals = [MissingRightError, esdb.AccessDeniedError, esdb.StreamDeletedError];
  return isTooLarge(error) || refusals.some((kind) => error instanceof kind);
}

export function translateError(cause: unknown, { name, user, tls }: KurrentSettings): ResidualAuthError {
  if (cause instanceof ResidualAuthError) return cause;
  if (isTooLarge(cause)) {
    return new ResidualAuthError("TOO_LARGE", "The batch passes the log's MaxAppendSize or MaxAppendEventSize.");
  }
  if (cause instanceof esdb.StreamDeletedError) {
    return new ResidualAuthError("DAMAGED", `A stream of the log ${name} has been deleted.`);
  }
  let problem = `cannot be reached (${messageOf(cause)})`;
  if (cause instanceof MissingRightError) problem = `denies access: its KurrentDB user needs ${cause.message}`;
  if (cause instanceof esdb.AccessDeniedError) problem = "does not accept the user and password in its URL";
  const anonymous = isRefusal(cause) && !(user && tls);
  const hint = anonymous ? " No password was sent: that takes user:password@ in the URL, and TLS." : "";
  // Not FORBIDDEN, which would tell a caller of the service that its own token is at fault.
  return new ResidualAuthError("UNAVAILABLE", `The log ${name} ${problem}, so nothing is allowed.${hint}`, { cause });
}
