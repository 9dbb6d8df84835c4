/** A seal is the hash of a whole call, carried as one of its arguments, so that an ordinary rule can name that call alone. */
import { badInput } from "../../../schemas/errors.ts";
import { type RequestedCall, sealArgument } from "../../../schemas/ledger/requests.ts";
import { canonical } from "../canonical-json.ts";
import { digest } from "../digest.ts";

export function sealOf({
  actor,
  action,
  resource,
  purpose,
  args,
  also,
  via,
  tool,
  args_digest,
}: RequestedCall): string {
  const { [sealArgument]: _seal, ...own } = args ?? {};
  return digest(canonical([actor, action, resource, purpose, own, also, via, tool, args_digest]));
}

/** Arguments often come from a model, which could otherwise put an approved call's seal on another call. */
export function hasFalseSeal(call: RequestedCall): boolean {
  const seal = call.args?.[sealArgument];
  return seal !== undefined && seal !== sealOf(call);
}

export function requireTrueSeal(call: RequestedCall): void {
  if (hasFalseSeal(call)) throw badInput(`"${sealArgument}" is the seal of another call than this one.`, "args");
}
