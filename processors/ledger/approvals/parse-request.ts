import { hash } from "node:crypto";
import { needsSeal } from "../../../projections/ledger/approvals/grants.ts";
import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { type AttemptEvent, parseEvent } from "../../../schemas/ledger/event.ts";
import { parseText } from "../../../schemas/ledger/parse-terms.ts";
import { onlyFields } from "../../../schemas/ledger/query.ts";
import { type RequestedCall, requestInputSchema, sealArgument } from "../../../schemas/ledger/requests.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { count, limits } from "../../../schemas/limits.ts";

export interface ParsedRequest {
  call: RequestedCall;
  sealed: boolean;
  ttlMs: number;
  note?: string;
}

export const parseNote = (note: unknown): string | undefined =>
  note == null ? undefined : parseText(note, "note", limits.noteChars).trim() || undefined;

/** A digest would bind the approver to something that they cannot read, so it comes only with its text. */
function inputOf(input: unknown, given: string | undefined): Pick<RequestedCall, "input" | "args_digest"> {
  if (input == null && given === undefined) return {};
  if (input == null) throw badInput(`"args_digest" needs "input", the text that it is of, for the approver.`, "input");
  const text = parseText(input, "input", limits.requestChars);
  const args_digest = hash("sha256", text);
  if ((given ?? args_digest) !== args_digest)
    throw badInput(`"args_digest" is not the SHA-256 of "input".`, "args_digest");
  return { input: text, args_digest };
}

export function parseRequest(request: unknown): ParsedRequest {
  const { note, ttl, input, sealed: asked, ...fields } = onlyFields(request, Object.keys(requestInputSchema.shape));
  const attempt = parseEvent({ ...fields, type: "attempt" }, "wall") as AttemptEvent;
  const { type: _type, t: _t, id: _id, channel: _channel, purpose, ...stated } = attempt;
  const call = { ...stated, ...(purpose !== null && { purpose }), ...inputOf(input, stated.args_digest) };
  if (asked != null && typeof asked !== "boolean")
    throw badInput(`"sealed" must be true or false, not ${quote(asked)}.`, "sealed");
  const sealed = asked === true || needsSeal(call);
  const names = Object.keys(call.args ?? {});
  if (names.includes(sealArgument)) throw badInput(`"${sealArgument}" is set by an approval, not asked for.`, "args");
  if (sealed && names.length >= limits.args)
    throw badInput(`"args" must have at most ${limits.args - 1} names, to leave room for the seal.`, "args");
  if (JSON.stringify(call).length > limits.requestChars) {
    const message = `A person must read the call, so a request holds at most ${count(limits.requestChars)} characters.`;
    throw new ResidualAuthError("TOO_LARGE", message);
  }
  const ttlMs = ttl == null ? limits.requestMs : parseDuration(ttl as string, "ttl", "wall");
  if (ttlMs > limits.longestRequestMs) throw badInput(`"ttl" must be at most 7d, not ${quote(ttl)}.`, "ttl");
  return { call, sealed, ttlMs, note: parseNote(note) };
}
