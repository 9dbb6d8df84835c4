export const errorCodes = [
  "BAD_INPUT",
  "TOO_LARGE",
  "NOT_FOUND",
  "CONFLICT",
  "HEAD_MOVED",
  "UNAUTHENTICATED",
  "FORBIDDEN",
  "RATE_LIMITED",
  "UNAVAILABLE",
  "DAMAGED",
  "NEWER_VERSION",
  "DENIED",
] as const;
export type ErrorCode = (typeof errorCodes)[number];

export interface ErrorDetails {
  /** The field at fault. */
  field?: string;
  /** The position in its batch of the item at fault, from 0. */
  index?: number;
  cause?: unknown;
  /** For callers other than the operator, where the message names a log, a host or a file. */
  publicMessage?: string;
  /** For `RATE_LIMITED`. By default 1. */
  retryAfterSeconds?: number;
}

/** Bad input or a broken world. An expected refusal is a verdict, never an exception. */
export class ResidualAuthError extends Error {
  override name = "ResidualAuthError";
  readonly code: ErrorCode;
  readonly field: string | undefined;
  readonly index: number | undefined;
  readonly publicMessage: string | undefined;
  /** @internal */
  readonly retryAfterSeconds: number | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.field = details.field;
    this.index = details.index;
    this.publicMessage = details.publicMessage;
    this.retryAfterSeconds = details.retryAfterSeconds;
  }
}

export function badInput(message: string, field?: string): ResidualAuthError {
  return new ResidualAuthError("BAD_INPUT", message, { field });
}

/** A fault of ours whose message names no log, host or file, so that any caller may read it. */
export function publicError(code: ErrorCode, message: string): ResidualAuthError {
  return new ResidualAuthError(code, message, { publicMessage: message });
}

/** These faults quote drivers and servers, so their own words are withheld unless they are marked as public. */
const publicMessages: Partial<Record<ErrorCode, string>> = {
  UNAVAILABLE: "The log cannot be reached or used, so nothing is allowed. Only the operator can see why.",
  DAMAGED: "The log is damaged, so nothing is allowed. Only the operator can see where.",
  NEWER_VERSION: "The log was written by a newer release, so nothing is allowed until this one is upgraded.",
};

/** The error as a caller other than the operator may see it: the very same one, if it has nothing to withhold. */
export function publicErrorOf<T>(error: T): T | ResidualAuthError {
  if (!(error instanceof ResidualAuthError)) return error;
  const message = error.publicMessage ?? publicMessages[error.code] ?? error.message;
  if (message === error.message) return error;
  return new ResidualAuthError(error.code, message, { field: error.field, index: error.index, publicMessage: message });
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is ResidualAuthError {
  return error instanceof ResidualAuthError && codes.includes(error.code);
}

export function isInputError(error: unknown): error is ResidualAuthError {
  return hasCode(error, "BAD_INPUT", "TOO_LARGE");
}

/** Says where bad input stood, as in `grants.csv line 14: …`. Other errors pass unchanged. */
export function located(error: unknown, place: string): unknown {
  if (!isInputError(error)) return error;
  return new ResidualAuthError(error.code, `${place}: ${error.message}`, { field: error.field });
}

/** Marks bad input with its position in a batch. Other errors pass unchanged. */
export function atIndex(error: unknown, index: number): unknown {
  if (!isInputError(error)) return error;
  return new ResidualAuthError(error.code, error.message, { field: error.field, index });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A user's value inside a message: quoted, escaped and cut short. */
export function quote(value: unknown): string {
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "a list" : "an object";
  if (typeof value !== "string") return String(value);
  return printable(JSON.stringify(value.length > 80 ? `${value.slice(0, 77)}...` : value));
}

/** Text that cannot move a terminal's cursor or reorder its line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A value that an invariant guarantees. A broken invariant stops the work; it never becomes an answer. */
export function must<T>(value: T | undefined | null, what = "a value"): T {
  if (value === undefined || value === null) throw new Error(`Internal error: ${what} is missing.`);
  return value;
}
