/** What one account may make a node hold or do. An account is a principal with all its sub-agents, in one stream. */
import { didYouMean } from "./did-you-mean.ts";
import { badInput, quote, ResidualAuthError } from "./errors.ts";
import { count, limits } from "./limits.ts";

/** docs/limits.md states them for users, and `serve --quota` sets them. */
export const defaultQuotas = {
  /** Live grants that it has issued. Twenty times its most sub-agents. */
  grants: 20_000,
  /** The memory that the terms of those grants take. A rule of 10,000 values is about 0.7 MB. */
  "terms-bytes": 16 << 20,
  /** A guard holds one channel for each principal whose tools are running. */
  channels: 5_000,
  /** Of those, the channels that one principal's own tokens hold. Each of its calls is written to all of them. */
  "own-channels": 64,
  /** Requests under way, and the bytes of their bodies and of answers that are yet to be read. */
  requests: 2_000,
  "request-bytes": 2 * limits.bodyBytes,
  /** An agent in a loop must not bury its approver. */
  "open-requests": 20,
  /** A step is one look at a grant or a listed value: about 50 ns. No other request is answered during one decision. */
  "decision-steps": 200_000,
  "request-steps": 4_000_000,
  /** The paths and reasons in the answer to one batch. */
  "answer-bytes": 2 * limits.bodyBytes,
};
export type Quotas = typeof defaultQuotas;

/** From pairs such as `grants=50000`. */
export function parseQuotas(pairs: readonly string[] = []): Quotas {
  const quotas = { ...defaultQuotas };
  for (const pair of pairs) {
    const [, name = pair, value] = /^([^=]*)=([1-9]\d{0,14})$/.exec(pair) ?? [];
    if (value === undefined) throw badInput(`--quota takes NAME=NUMBER, from 1 up, not ${quote(pair)}.`, "quota");
    if (!Object.hasOwn(quotas, name))
      throw badInput(`--quota: ${quote(name)} is no quota.${didYouMean(name, Object.keys(quotas))}`, "quota");
    quotas[name as keyof Quotas] = Number(value);
  }
  return quotas;
}

/** A 429 where waiting helps, and otherwise a 413. */
export function overQuota(quotas: Quotas, name: keyof Quotas, what: string, waitingHelps: boolean): ResidualAuthError {
  const message = `${what} The quota "${name}" is ${count(quotas[name])}. Nothing was recorded.`;
  return new ResidualAuthError(waitingHelps ? "RATE_LIMITED" : "TOO_LARGE", message);
}
