/** What a request to withdraw means. */
import { decodeJwt, type JWTPayload } from "jose";
import { badInput } from "../../schemas/errors.ts";
import { parse } from "../../schemas/parse.ts";
import { type Withdrawal, withdrawRequestSchema } from "../../schemas/tokens.ts";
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

export async function withdraw(register: TokenRegister, target: Target, by: string | null): Promise<Withdrawal> {
  const withdrawal = { t: Date.now(), by, ...target };
  await register.withdraw(withdrawal);
  return withdrawal;
}
