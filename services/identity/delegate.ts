import type { Authority } from "../../processors/ledger/authority/authority.ts";
import { recordSubAgent } from "../../processors/ledger/authority/sub-agent.ts";
import type { Delegation } from "../../schemas/ledger/delegation.ts";
import type { Caller } from "./caller.ts";
import type { KeyRing } from "./keys.ts";
import type { TokenRegister } from "./register.ts";
import { mintForSubAgent } from "./tokens.ts";

/** Records a sub-agent's grant, then lists its token, then gives it out. After a failure, a repeat goes on from there. */
export async function delegate(
  { authority, ring, register }: { authority: Authority; ring: KeyRing; register: TokenRegister },
  stream: string,
  request: unknown,
  caller: Pick<Caller, "principal" | "marks">,
): Promise<Delegation> {
  const made = await recordSubAgent((await authority.streamCache.get(stream)).handler, stream, request);
  const { token, minted } = await mintForSubAgent(ring, stream, made, caller);
  await register.minted(minted);
  return { ...made, token, token_id: minted.id };
}
