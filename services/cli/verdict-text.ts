/** Verdicts, decisions and grants as people read them. */
import { printable } from "../../schemas/errors.ts";
import { type Clock, showTime } from "../../schemas/ledger/time.ts";
import { explainReasons, type Reason, type Verdict } from "../../schemas/ledger/verdict.ts";
import type { GrantView } from "../../schemas/ledger/views.ts";
import { table, tinted } from "./output.ts";

export const pathText = (path: readonly string[]): string =>
  path.length === 0 ? "as the owner" : `through ${path.join(" -> ")}`;

export function answerText(answer: { path: string[] } | { reasons: Reason[] }): string {
  return "path" in answer
    ? `${tinted("allow")}  ${printable(pathText(answer.path))}`
    : `${tinted("deny")}  ${printable(explainReasons(answer.reasons))}`;
}

export function verdictText({ outcome, parent, ended, code, message, path, reasons }: Verdict): string {
  if (path) return answerText({ path });
  if (reasons) return answerText({ reasons });
  const why = [
    code && `${code}: ${message}`,
    parent && `under ${parent}`,
    ended !== undefined && `ended ${ended} ${ended === 1 ? "grant" : "grants"}`,
    outcome === "ignored" && "hearsay changes nothing",
  ];
  return `${tinted(outcome)}  ${printable(why.filter(Boolean).join(""))}`.trimEnd();
}

export function grantTable(grants: readonly GrantView[], clock: Clock): Iterable<string> {
  const rows = grants.map((grant) => [
    grant.grant_id,
    grant.issuer,
    grant.subject,
    grant.privilege + (grant.delegable ? ", delegable" : ""),
    grant.resource,
    grant.purpose ?? "any",
    showTime(grant.valid_from, clock),
    grant.valid_until === null ? "-" : showTime(grant.valid_until, clock),
    grant.parent ?? "-",
    grant.state,
  ]);
  return grants.length === 0
    ? ["No grants."]
    : table(
        ["grant", "issuer", "subject", "privilege", "resource", "purpose", "from", "until", "parent", "state"],
        rows,
      );
}
