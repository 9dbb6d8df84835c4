/** What a permissions database would know at a moment: who holds what, and who can reach whom. */

import type { Coordinate } from "../../../schemas/ledger/views.ts";
import { coordinateKey } from "../coverage.ts";
import { isEffective, type Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { liveGrants } from "./grants.ts";
import { coordinateOf, graphAt } from "./graph.ts";

export type Permission = Coordinate & { subject: string };

/** Without repeats, and sorted, so that their order says nothing of their history. */
export function distinctPermissions(permissions: Iterable<Permission>): Permission[] {
  const found = new Map<string, Permission>();
  for (const { subject, resource, privilege, purpose } of permissions) {
    const permission = { subject, resource, privilege, purpose };
    found.set(`${subject}\n${coordinateKey(permission)}`, permission);
  }
  return [...found.keys()].sort().map((key) => found.get(key) as Permission);
}

export function permissionsAt(state: LedgerState, moment: Moment): Permission[] {
  const effective = liveGrants(state, moment).filter((grant) => isEffective(grant, moment));
  return distinctPermissions(effective.map((grant) => ({ subject: grant.subject, ...coordinateOf(grant) })));
}

export function permissionsText(state: LedgerState, moment: Moment): string {
  return JSON.stringify(permissionsAt(state, moment));
}

export function closureText(state: LedgerState, moment: Moment): string {
  const lines = graphAt(state, moment, true).map((view) => `${coordinateKey(view)}\n${JSON.stringify(view.closure)}`);
  return lines.sort().join("\n");
}
