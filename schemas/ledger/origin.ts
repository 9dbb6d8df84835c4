import type { Terms } from "./terms.ts";

/** What a grant is for. */
export const origins = ["sub-agent", "approval"] as const;
export type Origin = (typeof origins)[number];

const approvalId = /^approval-(r\d+-[0-9a-f]{8})-/;
const subAgentId = /^sub-[0-9a-f]{24}(?:~\d+)?$/;
const subAgentName = /-[0-9a-f]{16}$/;

/** The request that an approval's grant answers. Only `originOf` says whether a grant is one. */
export const requestNamedBy = (grantId: string): string | undefined => approvalId.exec(grantId)?.[1];

/**
 * Release 0.2.0 had no `origin`. Its sub-agents and approvals are known by the whole shape that it gave them, which no
 * name that a person chooses has.
 */
export function originOf(
  id: string,
  subject: string,
  stated: Terms & { origin?: Origin; note?: string },
): Origin | undefined {
  if (stated.origin !== undefined) return stated.origin;
  if (id.length >= 28 && subAgentId.test(id) && subAgentName.test(subject)) return "sub-agent";
  if (stated.budget?.calls !== 1 || stated.period !== undefined) return undefined;
  return stated.note === `Approves request ${requestNamedBy(id)}.` ? "approval" : undefined;
}
