/** The command lines that a review offers, safe to paste into a POSIX shell whatever the names hold. */
import type { GrantView } from "../../../schemas/ledger/views.ts";

const shellWord = (text: string): string =>
  /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;

function flag(name: string, value: unknown): string[] {
  if (value === undefined || value === null || value === false) return [];
  if (value === true) return [`--${name}`];
  const text = typeof value === "object" ? JSON.stringify(value) : String(value);
  return [`--${name}${text.startsWith("-") ? "=" : " "}${shellWord(text)}`];
}

function commandLine(name: string, flags: Record<string, unknown>, ...last: string[]): string {
  return ["residualauth", name, ...Object.entries(flags).flatMap(([key, value]) => flag(key, value)), ...last].join(
    " ",
  );
}

export const revokeCommand = (stream: string, id: string): string => commandLine("revoke", { stream, "grant-id": id });

export function reissueCommand(stream: string, id: string, ttl: string): string {
  return commandLine("reissue", { stream, ttl }, ...(id.startsWith("-") ? ["--"] : []), shellWord(id));
}

/** A new grant beside this one, from the same parent. */
export function grantCommand(stream: string, grant: GrantView, periodUnit: string): string {
  const { issuer, subject, privilege, resource, purpose, delegable, parent, actions, where, budget } = grant;
  const period = grant.period && `${grant.period}${periodUnit}`;
  const terms = { actions, where, budget, period, replaces: grant.replaces, "valid-until": grant.valid_until };
  return commandLine("grant", { stream, issuer, subject, privilege, resource, purpose, delegable, parent, ...terms });
}
