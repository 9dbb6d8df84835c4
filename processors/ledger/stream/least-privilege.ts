import { didYouMean } from "../../../schemas/did-you-mean.ts";
import { badInput, must, quote } from "../../../schemas/errors.ts";
import { type Privilege, privileges } from "../../../schemas/ledger/fields.ts";
import { parseActionNames } from "../../../schemas/ledger/parse-terms.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import type { StreamInfo } from "../../../schemas/ledger/views.ts";

/** The least privilege that reaches all these actions. */
export function leastPrivilegeFor(actions: unknown, info: Pick<StreamInfo, "policy" | "added_actions">): Privilege {
  const table = actionTable({ ...info.policy.actions, ...info.added_actions });
  const ranks = must(parseActionNames(actions, "actions")).map((action) => {
    const needs = table.get(action);
    if (needs !== undefined) return privileges.indexOf(needs);
    const hint = didYouMean(action, [...table.keys()]) || ` The owner can add it with "amend".`;
    throw badInput(`"actions" names ${quote(action)}, which this stream does not know.${hint}`, "actions");
  });
  return must(privileges[Math.max(...ranks)]);
}
