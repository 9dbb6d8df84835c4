/** From the needs that a program states to the attempt that is recorded. */
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import { badInput, quote, type ResidualAuthError } from "../../../schemas/errors.ts";
import { parseAlso, parseArgs } from "../../../schemas/ledger/parse-terms.ts";
import { type Args, ownValue } from "../../../schemas/ledger/terms.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Claim } from "./claim.ts";

/** Past 2^53 a number stands for many integers, and nobody can tell which one was written. */
export const isRoundedInteger = (value: unknown): boolean => Number.isInteger(value) && !Number.isSafeInteger(value);

export const roundedInteger = (field: string): ResidualAuthError =>
  badInput(`${quote(field)} is an integer too large to be kept exactly. Give it as text.`, field);

const isRecord = (value: unknown): value is object => Object.prototype.toString.call(value) === "[object Object]";

/** How models and proxies fill in an optional argument that they do not use. */
const isUnused = (value: unknown): boolean =>
  value == null ||
  (typeof value === "object" &&
    Object.getPrototypeOf(value) === Object.prototype &&
    Object.values(value).every(isUnused));

function exact(value: unknown, field: string): unknown {
  const item = typeof value === "bigint" ? Number(value) : value;
  if (isRoundedInteger(item)) throw roundedInteger(field);
  return item;
}

/** A copy without the unused arguments. A rule on one of those finds it missing. */
export function parseNeedArgs(args: unknown): Args | undefined {
  if (!isRecord(args)) return parseArgs(args);
  const used = Object.entries(args)
    .filter(([, value]) => !isUnused(value))
    .map(([name, value]) => [
      name,
      Array.isArray(value) ? value.map((item) => exact(item, `args.${name}`)) : exact(value, `args.${name}`),
    ]);
  return parseArgs(Object.fromEntries(used));
}

const furtherNeeds = ({ also }: Claim): NonNullable<Claim["also"]> => (also == null ? [] : (parseAlso(also) ?? []));

/** Both as one attempt, or null where one attempt cannot say what both do. */
function merged(first: Claim, next: Claim): Claim | null {
  if (first.actor !== next.actor || (first.via ?? null) !== (next.via ?? null)) return null;
  const disagree = Object.entries(next.args ?? {}).some(
    ([name, value]) => canonical(ownValue(first.args, name) ?? value) !== canonical(value),
  );
  const args = { ...first.args, ...next.args };
  const names = Object.keys(args).length;
  const { action, resource, purpose } = next;
  const also = [...(first.also ?? []), { action, resource, purpose }, ...furtherNeeds(next)];
  if (disagree || names > limits.args || also.length > limits.alsoNeeds) return null;
  return { ...next, ...first, purpose: first.purpose, ...(names > 0 && { args }), also };
}

/** One call is one attempt, allowed whole and charged once. Only needs that contradict each other stay apart. */
export function mergeClaims(claims: readonly Claim[]): readonly Claim[] {
  if (claims.length === 0) throw badInput("A guarded call must need something.");
  if (claims.length === 1) return claims;
  const attempts: Claim[] = [];
  for (const claim of claims) {
    const joined = attempts.some((attempt, index) => {
      const both = merged(attempt, claim);
      if (both !== null) attempts[index] = both;
      return both !== null;
    });
    if (!joined) attempts.push(claim.also == null ? claim : { ...claim, also: furtherNeeds(claim) });
  }
  return attempts;
}
