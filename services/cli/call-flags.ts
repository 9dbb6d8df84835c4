import { typedJson } from "../../schemas/files/typed-terms.ts";
import type { CallTerms } from "../../schemas/ledger/terms.ts";
import { given } from "./context.ts";

export type CallFlags = Partial<Record<"args" | "also" | "via", string>>;

/** The ledger checks what is inside them. */
export function callTermsOf({ args, also, via }: CallFlags): CallTerms {
  return given({ args: args && typedJson(args, "args"), also: also && typedJson(also, "also"), via }) as CallTerms;
}
