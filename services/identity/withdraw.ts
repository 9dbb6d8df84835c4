/** What a request to withdraw means. */
import { decodeJwt, type JWTPayload } from "jose";
import { badInput } from "../../schemas/errors.ts";
import { parse } from "../../schemas/parse.ts";
import { type Minted, type Withdrawal, withdrawRequestSchema } from "../../schemas/tokens.ts";
import { grantedSchema } from "./caller.ts";
import type { TokenRegister } from "./register.ts";
import { idOf, ownIssuer } from "./tokens.ts";

type Target = Pick<Withdrawal, "id" | "principal" | "streams">;

function claimsOf(token: string): JWTPayload {
  try {
    return decodeJwt(token);
  } catch {
    const advice = "The administrator's token is ended by changing it.";
    throw badInput(`"token" is not a JWT, so it cannot be withdrawn. ${advice}`, "token");
  }
}

/** It is not verified: one that has expired may have sub-agents, and a provider may be down. */
function targetOfToken(token: string): Target {
  const claims = claimsOf(token);
  const own =
    claims.iss === ownIssuer && grantedSchema.safeParse({ principal: claims.sub, streams: claims.streams }).data;
  return { id: idOf(token, claims), principal: own ? own.principal : null, streams: own ? own.streams : [] };
}

export async function targetOf(register: TokenRegister, request: unknown): Promise<Target> {
  const { token, id, principal } = parse(withdrawRequestSchema, request, "a withdrawal");
  if ([token, id, principal].filter((given) => given !== undefined).length !== 1)
    throw badInput(`Give exactly one of "token", "id" and "principal".`);
  if (token !== undefined) return targetOfToken(token.trim());
  if (id === undefined) return { id: null, principal: principal ?? null, streams: [] };
  const [minted] = (await register.page("minted", { limit: 1 }, (each) => each.id === id, Infinity)).items;
  return { id, principal: minted?.principal ?? null, streams: minted?.streams ?? [] };
}

/**
 * Tokens and nodes of 0.2.0 go by the time of minting. So where the log lists a token of the principal's with a time
 * that is still to come here, that token is withdrawn by its id as well.
 */
async function withdrawAheadOfClock(register: TokenRegister, { t, by, id, principal }: Withdrawal): Promise<void> {
  if (id !== null || principal === null) return;
  const isAhead = (minted: Minted): boolean => minted.t > t && minted.grant_id === null;
  const { items } = await register.page("minted", { principal, limit: Infinity }, isAhead, Infinity);
  await Promise.all(items.map(({ id, streams }) => register.withdraw({ t, by, id, principal, streams })));
}

export async function withdraw(register: TokenRegister, target: Target, by: string | null): Promise<Withdrawal> {
  const withdrawal = { t: Date.now(), by, ...target };
  await Promise.all([register.withdraw(withdrawal), withdrawAheadOfClock(register, withdrawal)]);
  return withdrawal;
}
