import type { Writer } from "../../processors/ledger/backend.ts";
import type { ServiceBackend } from "../../processors/ledger/service-backend.ts";
import type { Delegation } from "../../schemas/ledger/delegation.ts";
import type { Caller } from "./caller.ts";
import type { KeyRing } from "./keys.ts";
import type { TokenRegister } from "./register.ts";
import { mintForSubAgent } from "./tokens.ts";

/** Records a sub-agent's grant, then lists its token, then gives it out. After a failure, a repeat goes on from there. */
export async function delegate(
  { authority, ring, register }: { authority: ServiceBackend; ring: KeyRing; register: TokenRegister },
  stream: string,
  request: unknown,
  caller: Pick<Caller, "principal" | "marks">,
  writer?: Writer,
): Promise<Delegation> {
  const made = await authority.recordSubAgent(stream, request, writer);
  const { token, minted } = await mintForSubAgent(ring, stream, made, caller);
  await register.minted(minted);
  return { ...made, token, token_id: minted.id };
}
